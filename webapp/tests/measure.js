// For scripts/bench: how much the page loads, and how long it is ever too busy to answer.

import { chromium } from "@playwright/test";
import config from "../playwright.config.js";

const { PACELINE_URL: url, PACELINE_TOKEN: token } = process.env;
const browser = await chromium.launch(config.use.launchOptions);
const page = await browser.newPage(config.use);
await page.addInitScript(() => {
  // The longest gap between beats of a 10 ms timer is the longest that a click would have waited.
  let last = performance.now();
  setInterval(() => {
    window.longest = Math.max(window.longest ?? 0, performance.now() - last);
    last = performance.now();
  }, 10);
});
await page.goto(`${url}/#token=${token}`);
await page.getByRole("row").first().waitFor();
const loaded = () => performance.getEntries().reduce((sum, entry) => sum + (entry.encodedBodySize ?? 0), 0);
const measured = { kilobytes: (await page.evaluate(loaded)) / 1000 };

// Each view's address, and a text that it shows once it is drawn.
const views = {
  workers: ["workers", "1,000 present"],
  overview: ["", "Next page"],
  job: [`jobs/${process.argv[2]}`, "100,000 chunks"],
};
for (const [name, [place, text]] of Object.entries(views)) {
  const began = performance.now();
  await page.evaluate((place) => Object.assign(window, { longest: 0, location: `#/${place}` }) && 0, place);
  await page.getByText(text).first().waitFor({ timeout: 120_000 });
  measured[`${name}_seconds`] = (performance.now() - began) / 1000;
  await page.waitForTimeout(3000);
  measured[name] = await page.evaluate(() => window.longest);
}
console.log(JSON.stringify(measured));
await browser.close();
