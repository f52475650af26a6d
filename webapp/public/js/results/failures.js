// The items of users' own code that have run out of retries.

import { h } from "../dom.js";
import { count, some, text } from "../format.js";
import { button, card, code } from "../parts.js";
import { download } from "../streams.js";

const SHOWN = 20;

/** @param {JobStatus} job */
export function failures(job) {
  const result = job.result ?? job.partial_result;
  if (!result?.failed) return null;
  const row = (/** @type {Json} */ failure, /** @type {number} */ place) =>
    h(
      "details.attempt",
      { key: failure.index, open: place === 0 },
      h(
        "summary",
        {},
        failure.item !== null && [h("b", {}, text(failure.item)), ": "],
        failure.message,
        h("span.soft", {}, ` · ${some(failure.attempts, "attempt")}, last on ${failure.worker_name}`),
      ),
      code(failure.stderr || "It wrote nothing to standard error."),
    );
  const save = button(`Download all ${count(result.failed)}`, () =>
    download(`jobs/${job.job_id}/output?format=failures`),
  );
  return card(["Failed items", save], result.failures.slice(0, SHOWN).map(row));
}
