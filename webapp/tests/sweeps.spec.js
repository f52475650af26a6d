import { expect, inspect, MARKUP, region, test } from "./fleet.js";

const input = (page, label) => page.getByLabel(label, { exact: true });
const button = (page, name) => page.getByRole("button", { name, exact: true });
const output = (page) => region(page, "Output").locator("pre");

async function create(page, texts) {
  for (const [label, text] of Object.entries(texts)) await input(page, label).fill(text);
  await button(page, "Create job").click();
}

function setHidden(page, isHidden) {
  return page.evaluate((value) => {
    Object.defineProperty(document, "hidden", { value, configurable: true });
    document.dispatchEvent(new Event("visibilitychange"));
  }, isHidden);
}

test("a sweep groups its failures, and a changed job reuses what succeeded", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("w");
  const script = `echo old {opt} {n}; [ {opt} = sgd ] && exit {n}; echo '${MARKUP}'; echo {opt} broke at {n} >&2; exit 9`;
  await open("new?type=command");
  await create(page, { Command: script, "Or each combination of": "opt=sgd,adam\nn=0..0.5" });
  await expect(input(page, "Or each combination of")).toHaveAccessibleDescription(/whole numbers/);
  await create(page, {
    "Or each combination of": "opt=sgd,adam\nn=0..3",
    "Good exit codes": "0, 1",
    "Most failures": "100%",
  });

  await expect(region(page, "Summary").locator(".badge")).toHaveText("failed");
  const causes = region(page, "Failed items").locator("details");
  await expect(causes).toHaveText([/^3 items, such as opt=adam n=0: .*code 9/, /^opt=sgd n=2: .*code 2/]);
  await expect(causes.first().locator("pre")).toHaveText([`old adam 0\n${MARKUP}`, "adam broke at 0"]);
  await inspect(page, "causes");

  await page.getByRole("link", { name: "Change and finish" }).click();
  await expect(input(page, "Or each combination of")).toHaveValue("opt=sgd,adam\nn=0..3");
  await inspect(page, "finish");
  await create(page, { Command: "echo new {opt} {n}" });
  await expect(region(page, "Summary")).toContainText(/finished.*Reused2 items/);
  await expect(output(page)).toHaveText(
    "old sgd 0\nold sgd 1\nnew sgd 2\nnew adam 0\nnew adam 1\nnew adam 2",
  );
});

test("the rows of a CSV are items, and the job shows each warning once", async ({ page, fleet, open }) => {
  await fleet.worker("w");
  await open("new?type=command");
  const buffer = Buffer.from("\ufeffname;size\r\na b;1\r\n;\r\nc;2\r\n");
  await input(page, "Or the rows of a CSV").setInputFiles({ name: "runs.csv", mimeType: "text/csv", buffer });
  await create(page, { Command: "echo {size} {name} {szie}", "Or these items": "a" });
  await expect(input(page, "Or the rows of a CSV")).toHaveAccessibleDescription(/only one/);
  await create(page, { "Or these items": "" });
  await expect(output(page)).toHaveText("1 a b {szie}\n2 c {szie}");
  await expect(page.getByText(/^Warning: .*skipped/)).toHaveCount(1);
  await expect(page.getByText("Warning: {szie} stays plain text")).toHaveCount(1);

  await page.getByRole("link", { name: "New job like this" }).click();
  await create(page, { Command: "echo {name}" });
  await expect(output(page)).toHaveText("a b\nc");
});

test("a job that is like another keeps all that the form does not change", async ({ page, fleet, open }) => {
  await fleet.worker("w");
  const id = await fleet.submit({
    task_type: "command",
    command: "echo $WORD {} $(cat note)",
    items: ["a", "b"],
    env: { WORD: "item" },
    files: { note: "kept" },
    priority: "high",
    max_failures: 7,
    max_running: 3,
  });
  const newest = async () => fleet.api(`jobs/${(await fleet.api("jobs")).items[0].job_id}`);
  const { priority } = await newest();
  await open("new?type=command");
  await create(page, { "Like job": id });
  await expect(output(page)).toHaveText("item a kept\nitem b kept");

  await page.getByRole("link", { name: "New job like this" }).click();
  await input(page, "Keep going after a failure").check();
  await create(page, { Range: "5..6", "Most running": "" });
  await expect(input(page, "Like job")).toHaveAccessibleDescription(/keeps its max_running/);
  await create(page, { "Most running": "2" });
  await expect(output(page)).toHaveText("item 5 kept");
  expect(await newest()).toMatchObject({
    priority,
    max_running: 2,
    params: { keep_going: true, max_failures: 7 },
  });
});

test("a job like another keeps a script's lines, and values that no line can give", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("w");
  const id = await fleet.submit({
    task_type: "command",
    command: "set -e\necho {v}",
    product: { v: ["1..2", "x"] },
  });
  await open(`new?type=command&from=${id}`);
  await expect(input(page, "Command")).toHaveValue("set -e\necho {v}");
  await create(page, { Command: "set -e\necho v{v}" });
  await expect(output(page)).toHaveText("v1..2\nvx");
});

test("an open job takes items until it is closed", async ({ page, fleet, open }) => {
  await fleet.worker("w");
  await open("new?type=command");
  await input(page, "Keep open for more items").check();
  await create(page, { Command: "echo {}" });
  await input(page, "Items to add").fill(`a\n${MARKUP}\n`);
  await expect(button(page, "Close job")).toBeDisabled();
  await button(page, "Add items").click();
  await expect(input(page, "Items to add")).toHaveAccessibleDescription("The job has 2 items now");
  await expect(output(page)).toHaveText(`a\n${MARKUP}`);
  await inspect(page, "more-items");
  await button(page, "Close job").click();
  await expect(region(page, "Summary")).toContainText("finished");
  await expect(region(page, "More items")).toHaveCount(0);
});

test("the log is live, rests while the tab is hidden, and goes on where it was", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("w");
  const waitFor = (name) => `until [ -e ${name} ]; do sleep .05; done`;
  const command = `echo one; ${waitFor("go")}; echo {} >&2; touch printed; ${waitFor("end")}`;
  const id = await fleet.submit({ task_type: "command", command, items: [MARKUP], cwd: fleet.folder });
  await open(`jobs/${id}`);
  const log = region(page, "Log").locator("pre");
  await expect(log).toHaveText("[0] one");

  const dropped = page.waitForEvent("requestfailed", (request) => request.url().includes("/logs"));
  await setHidden(page, true);
  await dropped;
  fleet.sh(`touch go; ${waitFor("printed")}`);
  await expect(log).toHaveText("[0] one");
  await setHidden(page, false);
  await expect(log).toHaveText(`[0] one\n[0] ${MARKUP}`);
  await inspect(page, "log");
  fleet.sh("touch end");
  await expect(region(page, "Summary")).toContainText("finished");
  await expect(log).toBeVisible();
});

test("the page keeps only the end of a long log", async ({ page, fleet, open }) => {
  await fleet.worker("w");
  const command = "printf '%0999d\\n' $(seq 10) >&2; sleep .1; : {}";
  const id = await fleet.submit({ task_type: "command", command, items: Array(60).fill("x"), open: true });
  await expect.poll(async () => (await fleet.api(`jobs/${id}`)).items_done).toBe(60);
  await open(`jobs/${id}`);
  const log = region(page, "Log").locator("pre");
  await fleet.api(`jobs/${id}/items`, { items: ["last"] });
  await expect(log).toContainText("[60] ");
  const belowView = (pre) => pre.scrollHeight - pre.scrollTop - pre.clientHeight;
  await expect.poll(() => log.evaluate(belowView)).toBeLessThan(8);
  const { length } = await log.textContent();
  expect(length).toBeGreaterThanOrEqual(100_000);
  expect(length).toBeLessThanOrEqual(200_000);
});
