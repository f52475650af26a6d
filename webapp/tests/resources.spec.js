import { expect, inspect, MARKUP, region, test } from "./fleet.js";

const input = (page, label) => page.getByLabel(label, { exact: true });
const create = (page) => page.getByRole("button", { name: "Create job" }).click();

test("the form takes needs and limits, and the job and its worker show them", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("rig", "--slots", "2", "--memory", "2G", "--gpus", "0,1");
  await open("new?type=command");
  const texts = {
    Command: ": {}; sleep 600",
    Range: "0..1",
    Memory: "512",
    GPUs: "0.5",
    Alternatives: "cpu=8",
    "Most running": "3",
    "Most starts a second": "2.5",
  };
  for (const [label, text] of Object.entries(texts)) await input(page, label).fill(text);
  await create(page);
  await expect(input(page, "Memory")).toHaveAccessibleDescription(/^512 bytes is too little/);
  await input(page, "Memory").fill("512M");
  await create(page);
  await expect(input(page, "Alternatives")).toHaveAccessibleDescription(/did you mean `cpus`/);
  await input(page, "Alternatives").fill("cpus=8, memory=4G");
  await expect(region(page, "The same with curl")).toContainText(
    '"resources":[{"memory":"512M","gpus":0.5},{"cpus":8,"memory":"4G"}]',
  );
  await inspect(page, "new-command");
  await create(page);

  const summary = region(page, "Summary");
  await expect(summary).toContainText("1 cpu, 512 MiB, 0.5 GPU or 8 cpus, 4 GiB");
  await expect(summary).toContainText(/Most running3 chunks.*Most starts2.5\/s/);
  await page.getByRole("link", { name: "New job like this" }).click();
  await expect(input(page, "Memory")).toHaveValue("512MiB");
  await expect(input(page, "Alternatives")).toHaveValue("cpus=8,memory=4GiB");
  await expect(input(page, "Most running")).toHaveValue("3");

  await open("workers");
  await expect(page.getByRole("row", { name: /rig/ })).toContainText(/512 MiB\/2 GiB0.5\/2/);
  await inspect(page, "workers");
});

test("a job names its stuck item and that item's worker", async ({ page, fleet, open }) => {
  await fleet.worker("holder", "--slots", "2");
  const items = [...Array(50).fill("quick"), MARKUP];
  const id = await fleet.submit({ task_type: "command", command: "[ {} = quick ] || sleep 600", items });
  await open(`jobs/${id}`);
  await expect(region(page, "Summary")).toContainText(`Stuck: item ${MARKUP} has run for`, {
    timeout: 120_000,
  });
  await expect(region(page, "Summary")).toContainText("on holder.");
  await inspect(page, "stuck");
  await open("");
  await expect(region(page, "Jobs")).toContainText("item at index 50 has run for");
});

test("a job shows its learnt memory, why slots are idle, and why a chunk has its size", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("w");
  const id = await fleet.submit({ task_type: "command", command: "sleep 600" });
  // Both depend on timing in a real fleet, so they are added to the real reply.
  await page.route(`**/api/jobs/${id}`, async (route) => {
    const response = await route.fetch();
    const json = { ...(await response.json()), idle_reason: MARKUP, learnt_memory_bytes: 250 * 2 ** 20 };
    await route.fulfill({ response, json });
  });
  await open(`jobs/${id}`);
  await expect(region(page, "Summary")).toContainText(`Idle slots: ${MARKUP}.`);
  await expect(region(page, "Summary")).toContainText("Learnt memory250 MiB an item");
  await region(page, "Attempts").getByText("attempt 1").click();
  await expect(region(page, "Attempts").locator("details p")).toHaveText(/\w+\.$/);
  await inspect(page, "idle");
  await page.unrouteAll({ behavior: "wait" });
});
