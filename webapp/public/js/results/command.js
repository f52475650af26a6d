// A command's output as it arrives, its log and its failed items.

import { h } from "../dom.js";
import { bytes } from "../format.js";
import { card } from "../parts.js";
import { TAIL, tail } from "../tail.js";
import { failures } from "./failures.js";
import { liveLog } from "./log.js";

/** @type {ResultView} */
export function command(scope) {
  const output = tail(scope);
  const log = liveLog(scope);

  return (job) => {
    const result = job.result ?? job.partial_result;
    const size = result?.output_bytes ?? 0;
    output.follow(job, `jobs/${scope.id}/output?follow=true&offset=${Math.max(size - TAIL, 0)}`);
    const note = size > TAIL ? `The end of ${bytes(size)}` : size ? bytes(size) : "Nothing has been printed";
    return [failures(job), card(["Output", h("span.soft", {}, note)], size > 0 && output.screen), log(job)];
  };
}
