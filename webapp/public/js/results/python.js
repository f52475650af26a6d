// What can be shown of a Python job without unpickling.

import { card, code } from "../parts.js";
import { failures } from "./failures.js";
import { liveLog } from "./log.js";

/** @type {ResultView} */
export function python(scope) {
  const log = liveLog(scope);
  return (job) => [
    failures(job),
    (job.result?.value ?? null) !== null && card("Result", code(JSON.stringify(job.result.value, null, 2))),
    log(job),
  ];
}
