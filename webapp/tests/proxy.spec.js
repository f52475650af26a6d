// The page behind a proxy that cuts replies short, or answers in the scheduler's place.

import { readFileSync } from "node:fs";
import { expect, region, test } from "./fleet.js";

const LINES = 40_000;
const OUTPUT = Array.from({ length: LINES }, (_, index) => `${index + 1}\n`).join("");

async function finishedCommand(fleet, command) {
  await fleet.worker("w");
  const id = await fleet.submit({ task_type: "command", command });
  await fleet.api(`job_status/${id}?wait=60`);
  return id;
}

/** Ends each output's reply after this many bytes, as if that were all. Gives the requests that it has seen. */
async function cutOutputs(page, bytes) {
  const requests = [];
  await page.route("**/output*", async (route) => {
    requests.push(route.request());
    const reply = await route.fetch();
    const body = (await reply.body()).subarray(0, bytes);
    await route.fulfill({ status: reply.status(), headers: reply.headers(), body });
  });
  return requests;
}

test("a download whose reply ends early is resumed", async ({ page, fleet, open }) => {
  const id = await finishedCommand(fleet, `seq ${LINES}`);
  const requests = await cutOutputs(page, 150_000);
  await open(`jobs/${id}`);
  const saved = page.waitForEvent("download");
  await page.getByRole("button", { name: "Download output" }).click();
  expect(readFileSync(await (await saved).path(), "utf8")).toBe(OUTPUT);
  expect(requests.filter((request) => request.url().includes("format=")).length).toBeGreaterThan(1);
});

test("output that is shown goes on after a reply that ends early", async ({ page, fleet, open }) => {
  const id = await finishedCommand(fleet, "echo whole");
  // This is all of the data frame, and none of the end frame.
  const requests = await cutOutputs(page, 23);
  await open(`jobs/${id}`);
  await expect.poll(() => requests.length).toBe(2);
  await expect(region(page, "Output").locator("pre")).toHaveText("whole\n");
});

test("a proxy's own replies neither sign out nor mean that a job is gone", async ({ page, fleet, open }) => {
  const id = await fleet.submit({ points: 1, name: "kept" });
  const replies = [
    { status: 404 },
    { status: 401 },
    { status: 200, contentType: "text/html", body: "<html>" },
    { status: 200, json: {} },
  ];
  await page.route(new RegExp(`/api/(jobs|job_status)/${id}$`), (route) =>
    replies.length > 0 ? route.fulfill(replies.shift()) : route.continue(),
  );
  await open(`jobs/${id}`);
  await expect(page.getByRole("heading", { name: "kept" })).toBeVisible({ timeout: 30_000 });
  expect(replies).toEqual([]);
});

test("an action that gets 429 is sent again", async ({ page, fleet, open }) => {
  const id = await fleet.submit({ points: 1 });
  const busy = { status: 429, headers: { "Retry-After": "1" } };
  await page.route("**/cancel", (route) => route.fulfill(busy), { times: 1 });
  await open(`jobs/${id}`);
  await page.getByRole("button", { name: "Cancel" }).click();
  await expect.poll(async () => (await fleet.api(`jobs/${id}`)).status).toBe("canceled");
});
