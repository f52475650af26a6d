import { readFileSync } from "node:fs";
import { expect, inspect, MARKUP, region, test } from "./fleet.js";

const click = (page, name) => page.getByRole("button", { name, exact: true }).click();

async function create(page, open, type, fields) {
  await open(`new?type=${type}`);
  for (const [label, text] of Object.entries(fields))
    await page.getByLabel(label, { exact: true }).fill(text);
  await click(page, "Create job");
}

test("a form shows a fault beside its field, and its job can be paused, resumed and replaced", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker(MARKUP, "--slots", "1");
  await create(page, open, "pi", { Points: "1.5", Name: MARKUP });
  await expect(page.getByLabel("Points")).toHaveAccessibleDescription(/not a whole number/);
  await inspect(page, "new-job");
  await page.getByLabel("Points").fill("1e13");
  await page.getByLabel("Stall timeout").fill("600");
  await expect(region(page, "The same with curl")).toContainText('"stall_timeout_seconds":600');
  await expect(region(page, "The same with curl")).toContainText('"points":10000000000000');
  await page.keyboard.press("Enter");
  await expect(region(page, "Estimate")).toContainText("3.141");
  await expect(page.getByRole("button", { name: "Retry" })).toBeDisabled();
  await click(page, "Pause");
  await expect(region(page, "Summary")).toContainText("Waiting: it is paused");
  await inspect(page, "pi");
  await expect(async () => {
    await page.mouse.move(0, 0);
    await page.locator("canvas").hover({ position: { x: 700, y: 10 } });
    await expect(region(page, "Timeline")).toContainText(`on ${MARKUP}: `, { timeout: 1000 });
  }).toPass();
  await click(page, "Resume");

  await page.getByRole("link", { name: "New job like this" }).click();
  await expect(page.getByLabel("Points")).toHaveValue("10000000000000");
  await page.getByLabel("Points").fill("1000");
  await click(page, "Create job");
  await expect(region(page, "Summary")).toContainText("finished");
  expect((await fleet.api("jobs")).items.map((job) => job.status)).toEqual(["finished", "canceled"]);
});

test("an image fills in with each row fetched once, and a dragged box is rendered", async ({
  page,
  fleet,
  open,
}) => {
  const rows = [];
  page.on("request", (request) => {
    const query = new URL(request.url()).searchParams;
    if (query.has("start")) rows.push(query.get("end") - query.get("start"));
  });
  const id = await fleet.submit({
    task_type: "mandelbrot",
    resolution: 900,
    max_iterations: 40000,
    target_chunk_seconds: 0.2,
  });
  await open(`jobs/${id}`);
  await expect(region(page, "Summary")).toContainText("no worker is connected");
  await fleet.worker("w", "--slots", "1");
  const picture = page.locator(".picture canvas");
  const opaque = (canvas) =>
    canvas
      .getContext("2d")
      .getImageData(0, 0, 1, 900)
      .data.filter((byte, at) => at % 4 === 3 && byte).length;
  await expect.poll(() => picture.evaluate(opaque)).toBe(900);
  expect(rows.reduce((a, b) => a + b)).toBe(900);
  await inspect(page, "mandelbrot");

  const saving = page.waitForEvent("download");
  await click(page, "Download PNG");
  expect(
    readFileSync(await (await saving).path())
      .subarray(1, 4)
      .toString(),
  ).toBe("PNG");
  await picture.scrollIntoViewIfNeeded();
  const { width } = await picture.boundingBox();
  await picture.dragTo(picture, {
    sourcePosition: { x: width / 3, y: 0.5 },
    targetPosition: { x: (2 * width) / 3, y: width / 3 },
  });
  await expect(page).not.toHaveURL(new RegExp(id));
  const { params } = await fleet.api(`jobs/${page.url().split("/").pop()}`);
  for (const [edge, value] of Object.entries({ x_min: -1, x_max: 0, y_min: 0.5, y_max: 1.5 }))
    expect(params[edge]).toBeCloseTo(value, 1);
});

test("a complexity job shows its trend, hotspots and functions", async ({ page, fleet, open }) => {
  fleet.sh(`git init -q repo; cd repo; for n in 1 2 3 4; do echo "def f$n(a): return a or $n" >> "$MARKUP.py"; git add .
    GIT_COMMITTER_DATE="202$n-01-01T00:00Z" git -c user.name=Test -c user.email=test@example.com commit -qm "$MARKUP"; done`);
  await fleet.worker("w");
  await create(page, open, "complexity", { Repository: `${fleet.folder}/repo` });
  await expect(region(page, "Average complexity of a file")).toContainText("5.00");
  for (const name of ["Hotspots", "Most complex functions", "Commits that added most"])
    await expect(region(page, name)).toContainText(MARKUP);
  await inspect(page, "complexity");

  const repository = `${fleet.folder}/repo`;
  await create(page, open, "complexity", { Repository: repository, Revision: "HEAD~1..", "Fail above": "1" });
  await expect(region(page, "Functions added above 1")).toContainText("f4");
  await inspect(page, "complexity-limit");
  await create(page, open, "complexity", { Repository: repository, Since: "2030-01-01" });
  await expect(page.getByText("Nothing was measured")).toBeVisible();
});

test("a walk's treemap can be clicked through, and a reload keeps the place", async ({
  page,
  fleet,
  open,
}) => {
  fleet.sh(
    `mkdir -p "tree/$MARKUP/inner" tree/small; head -c 9M /dev/urandom > "tree/$MARKUP/inner/$MARKUP.png"; head -c 3M /dev/urandom | tee tree/small/a.c > tree/b.txt`,
  );
  await fleet.worker("w");
  await create(page, open, "walk", { Folders: `${fleet.folder}/tree` });
  await expect(region(page, "Largest files")).toContainText(`${MARKUP}.png`);
  await expect(region(page, "By category")).toContainText("images");
  await inspect(page, "walk");
  // A tile's size includes the blocks of its directories, which differ between file systems.
  await page.getByRole("button", { name: `${MARKUP}, 9` }).click();
  await page.reload();
  await expect(page.getByRole("button", { name: /^inner, 9(\.0\d)? MiB/ })).toBeVisible();
  await click(page, "Up");
  await expect(page.getByRole("button", { name: /^small, 3(\.0\d)? MiB/ })).toBeVisible();
});

test("a walk's charts go by the space on disk, and keep every file", async ({ page, fleet, open }) => {
  fleet.sh(
    "mkdir -p tree/real tree/thin; head -c 5M /dev/urandom > tree/real/f; truncate -s 1T tree/thin/f; for n in $(seq 30); do echo x > tree/f.e$n; done; for n in $(seq 0 14); do truncate -s $((1024 << 2 * n)) tree/thin/$n; done",
  );
  await fleet.worker("w");
  await create(page, open, "walk", { Folders: `${fleet.folder}/tree`, "Depth to show": "1" });
  await expect(region(page, "Summary")).toContainText("finished");
  await expect(page.locator(".treemap button").first()).toHaveAccessibleName(/^real, 5(\.0\d)? MiB/);
  for (const title of ["By size", "By last change", "By category", "By extension", "By owner"]) {
    const figures = await region(page, title).locator("dd").filter({ hasText: "·" }).allTextContents();
    const files = figures.reduce((sum, words) => sum + Number(words.split("·")[1]), 0);
    expect(files, title).toBe(47);
  }
  await expect(region(page, "Largest files")).toContainText("(the rest)");
});

test("a command's output is live, its failed items are shown, and a retry fixes them", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("w", "--slots", "1");
  const script = `cd ${fleet.folder}; echo {}; [ {} = first ] && exit; until [ -e go ]; do sleep .05; done; echo {} >&2; [ -e fixed ]`;
  await create(page, open, "command", { Command: script, "Or these items": `first\n${MARKUP}` });
  await expect(region(page, "Output")).toContainText("first");
  await expect(region(page, "Summary")).toContainText("started");
  fleet.sh("touch go");
  await expect(region(page, "Failed items")).toContainText(`${MARKUP}: sh exited with code 1 · 4 attempts`);
  await region(page, "Attempts").getByText("attempt 4").click();
  await expect(region(page, "Attempts").locator("pre")).toContainText(MARKUP);
  await inspect(page, "command");
  fleet.sh("touch fixed");
  // The retry ends before the page can see it run.
  await page.route("**/retry", async (route) => {
    const id = new URL(route.request().url()).pathname.split("/").at(-2);
    await page.route(`**/api/jobs/${id}`, async (status) => {
      await fleet.api(`jobs/${id}?wait=30`);
      await status.continue();
    });
    await route.continue();
  });
  await click(page, "Retry");
  await expect(region(page, "Output").locator("pre")).toHaveText(`first\n${MARKUP}\n`);
  // The handler above asks for the job, so it must have ended before the job is deleted.
  await page.unrouteAll({ behavior: "wait" });
  await click(page, "Delete");
  await expect(region(page, "Jobs")).toContainText("no jobs yet");
});

test("a chunk that was fetched ahead shows as reserved until it starts", async ({ page, fleet, open }) => {
  const worker = { name: "played", slots: 1, task_types: ["pi"], capabilities: ["sync"] };
  const { worker_id } = await fleet.api("register_worker", worker);
  const id = await fleet.submit({ points: 1e15 });
  const held = [];
  async function sync(fields) {
    const reply = await fleet.api("sync_worker", { worker_id, capacity: { cpus: 1 }, held, ...fields });
    held.push(...reply.chunks.map(({ chunk }) => chunk.chunk_id));
    return reply.chunks[0]?.chunk;
  }
  const first = await sync({});
  const second = await sync({ free_in_seconds: [0.1] });

  await open(`jobs/${id}`);
  const rows = region(page, "Attempts").locator("summary");
  await expect(rows).toHaveText([/^reserved/, /^running/]);
  await inspect(page, "reserved");

  const report = { start: first.start, done: first.end - first.start, seconds: 1, result: { inside: 1 } };
  await sync({
    events: [
      { chunk_id: first.chunk_id, change: { ended: report } },
      { chunk_id: second.chunk_id, change: "started" },
    ],
  });
  await expect(rows).toHaveText([/^running/, /^finished/]);
});

test("only the admin's form can create a job for another user", async ({ page, fleet, open }) => {
  await create(page, open, "pi", { User: "ann" });
  await expect(page.getByLabel("User", { exact: true })).toHaveAccessibleDescription(/there is no user ann/);
  const { token } = await fleet.api("users", { name: "ann" });
  await click(page, "Create job");
  await expect(region(page, "Summary")).toContainText("queued");
  expect((await fleet.api("jobs")).items.map((job) => job.user)).toEqual(["ann"]);

  await page.goto("about:blank");
  await page.goto(`${fleet.url}/#token=${token}`);
  await expect(page.getByRole("heading", { name: "Overview" })).toBeVisible();
  await open("new");
  await expect(page.getByLabel("Points")).toBeVisible();
  await expect(page.getByLabel("User", { exact: true })).toHaveCount(0);
});
