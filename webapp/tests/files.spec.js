import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, inspect, MARKUP, region, test } from "./fleet.js";

const input = (page, label) => page.getByLabel(label, { exact: true });
const createButton = (page) => page.getByRole("button", { name: "Create job" });
const create = (page) => createButton(page).click();
const transferBox = (page) => input(page, "Transfer files");
const file = (name, content) => ({ name, mimeType: "text/plain", buffer: Buffer.from(content) });

async function setCap(page, user, size) {
  await input(page, `Most stored of ${user}`).fill(size);
  const changed = page.waitForResponse(`**/api/users/${user}`);
  await page.keyboard.press("Tab");
  await changed;
}

test("chosen files and a folder become items, and a second job takes what they returned", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("w");
  fleet.sh("mkdir -p notes/old; seq 20000 > notes/big; : > 'notes/old/é empty'");
  await open("new?type=command");
  await input(page, "Command").fill("cp {} {}.copy");
  await transferBox(page).check();
  await input(page, "Files").setInputFiles([file(MARKUP, "one\n"), file("__proto__", "two\n")]);
  await input(page, "Folder").setInputFiles(join(fleet.folder, "notes"));
  await expect(input(page, "Folder")).toHaveAccessibleDescription("2 items, 106 KiB");
  await expect(region(page, "The same with curl")).toContainText('"upload_id":"UPLOAD_ID"');
  await inspect(page, "new-transfer");
  await create(page);

  const summary = region(page, "Summary");
  await expect(summary).toContainText(/finished.*command with file transfer.*Returned4 files, 106 KiB/);
  await inspect(page, "transfer");
  const saved = page.waitForEvent("download");
  await page.getByRole("button", { name: "Download files" }).click();
  fleet.sh(`mkdir back; tar -xf '${await (await saved).path()}' -C back; cmp notes/big back/notes/big.copy`);
  expect(readFileSync(join(fleet.folder, "back", `${MARKUP}.copy`), "utf8")).toBe("one\n");

  const parent = page.url().split("/").at(-1);
  await page.getByRole("link", { name: "New job like this" }).click();
  await expect(transferBox(page)).toBeChecked();
  await input(page, "Like job").fill("");
  await create(page);
  await expect(input(page, "Files")).toHaveAccessibleDescription(/^Choose files or a folder/);
  await input(page, "Command").fill("wc -c {}");
  await input(page, "Or items from a job").fill(parent);
  await create(page);
  await expect(region(page, "Output")).toContainText("0 notes/old/é empty.copy");
  await page.getByRole("link", { name: "New job like this" }).click();
  await expect(input(page, "Or items from a job")).toHaveValue(parent);
  await expect(transferBox(page)).toBeChecked();
});

test("wrong combinations upload nothing, and a refused form uploads only once", async ({
  page,
  fleet,
  open,
}) => {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  let uploads = 0;
  await page.route("**/api/uploads?*", async (route) => {
    uploads += 1;
    await released;
    await route.continue();
  });
  await open("new?type=command");
  await transferBox(page).check();
  await input(page, "Files").setInputFiles(file("a", "one\n"));
  for (const [label, fault] of [
    ["Or these items", /leave this empty/],
    ["Or items from a job", /not both/],
  ]) {
    await input(page, label).fill("other");
    await create(page);
    await expect(input(page, label)).toHaveAccessibleDescription(fault);
    await input(page, label).fill("");
  }
  expect(uploads).toBe(0);

  await input(page, "Memory").fill("512");
  await create(page);
  await expect(page.getByText("Uploaded 0 of 1 file, 0 B of 4 B")).toBeVisible();
  await expect(createButton(page)).toBeDisabled();
  release();
  await expect(input(page, "Memory")).toHaveAccessibleDescription(/too little/);
  await input(page, "Memory").fill("");
  await create(page);
  await expect(region(page, "Summary")).toContainText("0 of 1");
  expect(uploads).toBe(1);
  expect((await fleet.api("jobs")).items).toHaveLength(1);
});

test("an upload past the user's cap says so, and works once the cap is removed", async ({
  page,
  fleet,
  open,
}) => {
  fleet.sh("head -c 33554432 /dev/zero > large");
  await open("users");
  await setCap(page, "admin", "1M");
  const tryUpload = async () => {
    await open("new?type=command");
    await transferBox(page).check();
    await input(page, "Files").setInputFiles(join(fleet.folder, "large"));
    await create(page);
  };
  await tryUpload();
  await expect(input(page, "Files")).toHaveAccessibleDescription(
    /^large was not uploaded: .*max_stored_bytes/,
  );
  await inspect(page, "over-cap");
  expect((await fleet.api("jobs")).items).toEqual([]);

  await open("users");
  await setCap(page, "admin", "0");
  await tryUpload();
  await expect(region(page, "Summary")).toContainText("with file transfer");
  await open("users");
  await expect(region(page, "Users").getByRole("row", { name: /admin/ })).toContainText("32 MiB");
});

test("the admin gives a new user a cap on stored bytes, and changes it", async ({ page, fleet, open }) => {
  const cap = async () => (await fleet.api("users/studio")).max_stored_bytes;
  await open("users");
  await input(page, "New user's name").fill("studio");
  await input(page, "Most stored").fill("50G");
  await page.keyboard.press("Enter");
  await expect(input(page, "Most stored of studio")).toHaveValue("50GiB");
  await inspect(page, "caps");
  await setCap(page, "studio", "lots");
  await expect(page.getByRole("status")).toContainText("max_stored_bytes");
  expect(await cap()).toBe(50 * 2 ** 30);
  await setCap(page, "studio", "");
  expect(await cap()).toBe(null);
});

test("an open job shows its items so far, and a share only when it is closed", async ({
  page,
  fleet,
  open,
}) => {
  await fleet.worker("w");
  const id = await fleet.submit({ task_type: "command", command: "echo {}", open: true, items: ["a", "b"] });
  await open(`jobs/${id}`);
  const summary = region(page, "Summary");
  await expect(summary).toContainText(/Items2 so far.*More items may be added/);
  await expect(summary.getByRole("progressbar")).toHaveCount(0);
  await inspect(page, "open");
  await fleet.api(`jobs/${id}/close`, {});
  await expect(summary.getByRole("progressbar")).toHaveAttribute("aria-valuenow", "100");
  await expect(summary).not.toContainText(/so far|transfer|Returned/);
});

test("an old job shows its returned files without a size", async ({ page, fleet, open }) => {
  await fleet.worker("w");
  const id = await fleet.submit({ task_type: "command", command: 'echo a > "$PACELINE_OUTPUT_DIR/a"' });
  const { result, ...job } = await fleet.api(`job_status/${id}?wait=60`);
  const json = { ...job, result: { ...result, returned_bytes: undefined } };
  await page.route(`**/api/jobs/${id}`, async (route) =>
    route.fulfill({ response: await route.fetch(), json }),
  );
  await open(`jobs/${id}`);
  await expect(region(page, "Summary").getByText("1 file", { exact: true })).toBeVisible();
  await page.unrouteAll({ behavior: "wait" });
});
