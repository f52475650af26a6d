import { expect, inspect, MARKUP, region, test } from "./fleet.js";

const sleeper = { task_type: "command", command: "sleep 600" };

test("a worker shows its speed and its chunks, and can be drained", async ({ page, fleet, open }) => {
  await fleet.worker(MARKUP, "--label", "gpu");
  const idle = await fleet.worker("idle");
  await fleet.api(`jobs/${await fleet.submit({ points: 1e7, labels: ["gpu"] })}?wait=60`);
  await fleet.submit({ ...sleeper, job_id: "nap", labels: ["gpu"] });
  await open("workers");
  await expect(page.getByRole("row", { name: MARKUP })).toContainText(/busy.*pi [\d.]+[MG]\/s.*nap 1 chunk/);
  await inspect(page, "workers");
  await page.getByRole("row", { name: /idle/ }).getByRole("button", { name: "Drain" }).click();
  await expect.poll(() => idle.exitCode).toBe(0);
});

test("a pipeline's graph follows its jobs", async ({ page, fleet, open }) => {
  const jobs = [
    { name: "extract", points: 10 },
    { name: MARKUP, points: 10, depends_on: ["extract"] },
    { name: "validate", ...sleeper, depends_on: ["extract"] },
    { name: "load", points: 10, depends_on: [MARKUP, "validate"] },
  ];
  await fleet.api("pipelines", { name: MARKUP, jobs });
  await open("pipelines");
  await expect(page.getByRole("row", { name: MARKUP })).toContainText("3 deferred");
  await inspect(page, "pipelines");
  await page.getByRole("link", { name: MARKUP }).click();
  await fleet.worker("w", "--slots", "2");
  await expect(page.locator(".graph a")).toHaveClass(["finished", "finished", "started", "deferred"]);
  await inspect(page, "pipeline");
  await page.getByRole("button", { name: "Cancel" }).first().click();
  await page.getByRole("link", { name: "load, canceled" }).click();
  await expect(page.getByRole("heading", { name: "load" })).toBeVisible();
});

test("a schedule shows its next runs, and can be paused and deleted", async ({ page, fleet, open }) => {
  await fleet.api("schedules", {
    name: MARKUP,
    cron: "0 9 * * *",
    timezone: "Asia/Tokyo",
    job: { points: 1 },
  });
  await open("schedules");
  await page.locator("summary").click();
  await expect(page.locator("details small")).toHaveCount(5);
  await inspect(page, "schedules");
  await page.getByRole("button", { name: "Pause" }).click();
  await expect(page.getByRole("row", { name: MARKUP })).toContainText("paused");
  await page.getByRole("button", { name: "Delete" }).click();
  await expect(page.getByRole("row")).toHaveCount(0);
});

test("the admin adds and changes users, and issues and revokes tokens", async ({ page, fleet, open }) => {
  await open("users");
  await page.getByLabel("New user's name").fill("physics");
  await page.keyboard.press("Enter");
  await expect(region(page, "The token of physics")).toContainText("paceline_");
  await page.getByLabel("Weight of physics").fill("2.5");
  await page.keyboard.press("Tab");
  await expect.poll(async () => (await fleet.api("users/physics")).weight).toBe(2.5);
  await page.getByLabel("Machines that get").fill(MARKUP);
  await page.keyboard.press("Enter");
  const row = page.getByRole("row", { name: MARKUP });
  await expect(row).toContainText("worker");
  await inspect(page, "users");
  await row.getByRole("button", { name: "Revoke" }).click();
  await expect(row).toHaveCount(0);
  await page.getByLabel("New user's name").fill("physics");
  await page.keyboard.press("Enter");
  await expect(page.getByRole("status")).toContainText("exists already");
});
