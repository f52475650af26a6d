// The items of users' own code that have run out of retries, with one example of each cause.

import { groupByCause } from "../causes.js";
import { h } from "../dom.js";
import { count, some, text } from "../format.js";
import { button, card, code } from "../parts.js";
import { download } from "../streams.js";

const SHOWN_CAUSES = 20;
/** How many items of one cause are named. */
const NAMED_ITEMS = 10;

/** The page is drawn each second, and a list is grouped only once. @type {WeakMap<Failure[], Failure[][]>} */
const grouped = new WeakMap();

/** @param {Failure[]} others */
function othersLine(others) {
  const names = others.slice(0, NAMED_ITEMS).map((failure) => text(failure.item ?? ""));
  if (others.length > NAMED_ITEMS) names.push("…");
  return h("p.soft", {}, `Failed in the same way: ${names.join(", ")}`);
}

/** @param {Failure[]} group @param {number} place */
function cause([example, ...others], place) {
  return h(
    "details.attempt",
    { key: example.index, open: place === 0 },
    h(
      "summary",
      {},
      others.length > 0 && `${some(others.length + 1, "item")}, such as `,
      example.item !== null && [h("b", {}, text(example.item)), ": "],
      example.message,
      h("span.soft", {}, ` · ${some(example.attempts, "attempt")}, last on ${example.worker_name}`),
    ),
    others.length > 0 && othersLine(others),
    example.stdout && [h("p.soft", {}, "Standard output"), code(example.stdout)],
    example.stderr
      ? [h("p.soft", {}, "Standard error"), code(example.stderr)]
      : h("p.soft", {}, "It wrote nothing to standard error."),
  );
}

/** @param {JobStatus} job */
export function failures(job) {
  const result = job.result ?? job.partial_result;
  if (!result?.failed) return null;
  const groups = grouped.get(result.failures) ?? groupByCause(result.failures);
  grouped.set(result.failures, groups);
  const shown = groups.slice(0, SHOWN_CAUSES);
  const unshown = result.failed - shown.flat().length;
  const save = button(`Download all ${count(result.failed)}`, () =>
    download(`jobs/${job.job_id}/output?format=failures`),
  );
  return card(
    ["Failed items", save],
    shown.map(cause),
    unshown > 0 && h("p.soft", {}, `The download has ${count(unshown)} more.`),
  );
}
