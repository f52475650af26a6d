// A command's output as it arrives, and its failed items.

import { Refusal } from "../api.js";
import { h } from "../dom.js";
import { bytes } from "../format.js";
import { live } from "../live.js";
import { card } from "../parts.js";
import { Output } from "../streams.js";
import { failures } from "./failures.js";

/** The page keeps this much of the end. */
const TAIL = 100_000;

/** @type {ResultView} */
export function command(scope) {
  const screen = Object.assign(document.createElement("pre"), { tabIndex: 0 });
  /** It is missing when the output must start over. @type {Output | undefined} */
  let output;
  let decoder = new TextDecoder();
  let isReading = false;
  let isWhole = false;
  /** When the run whose output is shown ended. @type {string | null | undefined} */
  let endedAt;

  /** @param {Uint8Array} part */
  function show(part) {
    const isAtEnd = screen.scrollTop + screen.clientHeight >= screen.scrollHeight - 8;
    screen.append(decoder.decode(part, { stream: true }));
    const text = screen.textContent ?? "";
    if (text.length > 2 * TAIL) screen.textContent = text.slice(-TAIL);
    if (isAtEnd) screen.scrollTop = screen.scrollHeight;
  }

  async function follow() {
    if (isReading || isWhole || !output) return;
    isReading = true;
    try {
      await output.readOn(show, AbortSignal.any([scope.signal, live.connection.signal]));
      isWhole = true;
    } catch (error) {
      // After a restore, what has been shown may not be the job's output. After any other error, the next tick goes on.
      if (error instanceof Refusal && error.status === 409) output = undefined;
    }
    isReading = false;
  }
  scope.onTick(follow);

  return (job) => {
    const result = job.result ?? job.partial_result;
    const size = result?.output_bytes ?? 0;
    // A retry fills gaps in what has been shown, so the output starts over.
    if (!output || (isWhole && endedAt && job.finished_at !== endedAt)) {
      output = new Output(`jobs/${scope.id}/output?follow=true&offset=${Math.max(size - TAIL, 0)}`);
      decoder = new TextDecoder();
      isWhole = false;
      endedAt = null;
      screen.textContent = "";
      follow();
    }
    endedAt ||= job.finished_at;
    const note = size > TAIL ? `The end of ${bytes(size)}` : size ? bytes(size) : "Nothing has been printed";
    return [failures(job), card(["Output", h("span.soft", {}, note)], size > 0 && screen)];
  };
}
