// A real scheduler for each test, and a page that must log no error.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import AxeBuilder from "@axe-core/playwright";
import { test as base, expect } from "@playwright/test";

const PROGRAMS =
  process.env.PACELINE_BINARIES ?? resolve(process.env.CARGO_TARGET_DIR ?? "../target", "debug");

/** If this were ever taken for markup, it would make an element that the tests look for. */
export const MARKUP = '<img src=x class="injected">';

class Fleet {
  folder = mkdtempSync(join(tmpdir(), "paceline-page-"));
  children = [];
  address = "127.0.0.1:0";

  constructor(request) {
    this.request = request;
  }

  async spawn(program, flags, ready) {
    const child = spawn(join(PROGRAMS, program), flags, { cwd: this.folder });
    this.children.push(child);
    let said = "";
    for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (said += text));
    await expect.poll(() => said).toContain(ready);
    return [child, said];
  }

  async start() {
    const [child, said] = await this.spawn(
      "scheduler",
      ["--listen", this.address, "--data-dir", "data"],
      "Create a job",
    );
    this.scheduler = child;
    [this.link, this.url, this.address] = said.match(/(https:\/\/([\d.:]+))\/#token=\S+/);
    this.token = readFileSync(join(this.folder, "data/admin.token"), "utf8").trim();
  }

  async worker(name, ...flags) {
    const place = [
      "--scheduler",
      this.url,
      "--token-file",
      "data/worker.token",
      "--cache-dir",
      "cache",
      "--name",
      name,
    ];
    return (
      await this.spawn("worker", [...place, "--allow-commands", "--allow-path", "/", ...flags], "has joined")
    )[0];
  }

  async api(path, data) {
    const headers = { Authorization: `Bearer ${this.token}` };
    const reply = await this.request.fetch(`${this.url}/api/${path}`, {
      method: data ? "POST" : "GET",
      data,
      headers,
    });
    expect(reply.ok(), await reply.text()).toBe(true);
    return reply.status() === 200 || reply.status() === 201 ? reply.json() : null;
  }

  async submit(job) {
    return (await this.api("jobs", job)).job_id;
  }

  sh(script) {
    execFileSync("sh", ["-ec", script], { cwd: this.folder, env: { ...process.env, MARKUP } });
  }

  async kill(child) {
    if (child.exitCode === null && child.signalCode === null && child.kill("SIGKILL"))
      await once(child, "exit");
  }
}

export const test = base.extend({
  fleet: async ({ request }, use) => {
    const fleet = new Fleet(request);
    await fleet.start();
    await use(fleet);
    for (const child of fleet.children) await fleet.kill(child);
    rmSync(fleet.folder, { recursive: true, maxRetries: 10 });
  },
  // Signs in by the printed link, and opens a view.
  open: async ({ fleet, page }, use) => {
    const errors = [];
    page.on("pageerror", (error) => errors.push(error.stack));
    page.on(
      "console",
      (line) =>
        line.type() === "error" && !line.text().includes("Failed to load") && errors.push(line.text()),
    );
    page.on("dialog", (dialog) => dialog.accept());
    await page.goto(fleet.link);
    await expect(page.getByRole("heading", { name: "Overview" })).toBeVisible();
    await use((place) => page.goto(`${fleet.url}/#/${place}`));
    // The page still polls, and a route handler that asks the scheduler would fail once that is stopped.
    await page.unrouteAll({ behavior: "ignoreErrors" });
    expect(errors).toEqual([]);
  },
});

export const region = (page, name) => page.getByRole("region", { name, exact: true });

/** Checks the view as it stands in both themes and at a phone's width. It keeps a picture of each. */
export async function inspect(page, name) {
  await expect(page.locator(".injected")).toHaveCount(0);
  for (const [colorScheme, width] of [
    ["light", 1360],
    ["dark", 1360],
    ["light", 375],
  ]) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 900 });
    const { violations } = await new AxeBuilder({ page }).options({ resultTypes: ["violations"] }).analyze();
    const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
    expect(serious.map(({ id, nodes }) => `${id}: ${nodes[0].html} ${nodes[0].failureSummary}`)).toEqual([]);
    await expect
      .poll(() => page.evaluate(() => document.documentElement.scrollWidth))
      .toBeLessThanOrEqual(width);
    await page.screenshot({
      path: test.info().outputPath(`${name}-${colorScheme}-${width}.png`),
      fullPage: true,
      caret: "initial",
    });
  }
  await page.setViewportSize({ width: 1360, height: 900 });
}

export { expect };
