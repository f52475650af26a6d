import { expect, inspect, MARKUP, region, test } from "./fleet.js";

test("the printed link signs in, leaves no token in the address, and loads little", async ({
  page,
  fleet,
}) => {
  const requests = [];
  page.on("requestfinished", (request) => requests.push(request));
  const reply = await page.goto(fleet.link);
  await expect(region(page, "No worker is connected")).toContainText(`worker --scheduler ${fleet.url}`);
  await expect(region(page, "Jobs")).toContainText("paceline run pi");
  expect(page.url()).toBe(`${fleet.url}/#/`);
  expect(reply.headers()["content-security-policy"]).toContain("default-src 'none'; script-src 'self'");
  expect(
    requests.filter((request) => !request.url().startsWith(fleet.url) || request.url().includes(fleet.token)),
  ).toEqual([]);
  const sizes = await Promise.all(requests.map((request) => request.sizes()));
  expect(sizes.reduce((sum, size) => sum + size.responseBodySize, 0)).toBeLessThan(150_000);
  await inspect(page, "empty");
});

test("a shared link asks for a token once, by keyboard, and then shows its view", async ({ page, fleet }) => {
  const { token } = await fleet.api("users", { name: "team" });
  await page.goto(`${fleet.url}/#/workers`);
  await page.getByLabel("Token").fill("wrong");
  await page.keyboard.press("Enter");
  await expect(page.getByRole("alert")).toContainText("not a whole Paceline token");
  await inspect(page, "sign-in");
  await page.getByLabel("Token").fill(token);
  await page.keyboard.press("Enter");
  await expect(page.getByRole("heading", { name: "Workers" })).toBeVisible();
  await page.reload();
  await expect(page.getByRole("navigation", { name: "Views" }).getByRole("link")).toHaveCount(5);
  await fleet.api("users/team/rotate_token", {});
  await expect(page.getByRole("alert")).toContainText("revoked");
});

test("counts filter the list, and the page recovers after a restart", async ({ page, fleet, open }) => {
  await fleet.submit({ points: 1, name: MARKUP, labels: ["gpu"] });
  await fleet.submit({ task_type: "command", command: "exit 3", name: "doomed", max_retries: 0 });
  await fleet.worker(MARKUP);
  await expect(region(page, "Alerts")).toContainText("job doomed failed");
  await expect(region(page, "Jobs")).toContainText(MARKUP);
  await inspect(page, "overview");
  await page.getByRole("link", { name: "1 failed" }).click();
  await page.reload();
  await expect(page.locator(".jobs tbody tr")).toHaveText([/doomed/]);

  await open("");
  await fleet.kill(fleet.scheduler);
  await expect(page.getByRole("status")).toContainText("lost");
  await fleet.start();
  await fleet.submit({ points: 1e6, name: "afterwards" });
  await expect(page.getByRole("row", { name: /afterwards/ })).toContainText("finished");
  await expect(page.getByRole("status")).toBeEmpty();
});

test("no row moves under the pointer", async ({ page, fleet, open }) => {
  await open("");
  await fleet.submit({ points: 1, name: "first" });
  await page.getByRole("row", { name: /first/ }).hover();
  await fleet.submit({ points: 1, name: "second" });
  await expect(page.getByRole("link", { name: "2 queued" })).toBeVisible();
  await page.getByRole("button", { name: "Cancel" }).click();
  await expect(page.locator(".jobs tbody tr")).toHaveText([/first.*canceled/]);
  await page.mouse.move(0, 0);
  await expect(page.locator(".jobs tbody tr")).toHaveText([/second/, /first/]);
});
