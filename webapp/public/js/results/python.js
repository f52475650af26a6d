// What can be shown of a Python job without unpickling.

import { card, code } from "../parts.js";
import { failures } from "./failures.js";

/** @type {ResultView} */
export function python() {
  return (job) => [
    failures(job),
    (job.result?.value ?? null) !== null && card("Result", code(JSON.stringify(job.result.value, null, 2))),
  ];
}
