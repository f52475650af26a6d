// What the items of a running job print.

import { h } from "../dom.js";
import { card } from "../parts.js";
import { tail } from "../tail.js";

/** A log that has been shown stays when its job ends. @param {Scope} scope */
export function liveLog(scope) {
  const log = tail(scope);
  let hasSeenItRun = false;

  return (/** @type {JobStatus} */ job) => {
    hasSeenItRun ||= job.status === "started" || job.running_chunks > 0;
    if (!hasSeenItRun) return null;
    log.follow(job, `jobs/${scope.id}/logs?follow=true`);
    const note = h("span.soft", {}, "The latest lines that its items have printed");
    return !log.isEmpty() && card(["Log", note], log.screen);
  };
}
