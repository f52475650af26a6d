// A command's output as it arrives, and its failed items.

import { read, send } from "../api.js";
import { h } from "../dom.js";
import { bytes } from "../format.js";
import { live } from "../live.js";
import { card } from "../parts.js";
import { failures } from "./failures.js";

/** The page keeps this much of the end. */
const TAIL = 100_000;

/** @type {ResultView} */
export function command(scope) {
  const screen = Object.assign(document.createElement("pre"), { tabIndex: 0 });
  let offset = -1;
  let isReading = false;
  let isWhole = false;
  /** When the run whose output is shown ended. @type {string | null | undefined} */
  let endedAt;

  async function follow() {
    if (isReading || isWhole || offset < 0) return;
    isReading = true;
    try {
      const signal = AbortSignal.any([scope.signal, live.connection.signal]);
      await read(
        await send(`jobs/${scope.id}/output?follow=true&offset=${offset}`, { signal }),
        (text, length) => {
          const isAtEnd = screen.scrollTop + screen.clientHeight >= screen.scrollHeight - 8;
          offset += length;
          screen.append(text);
          if ((screen.textContent ?? "").length > 2 * TAIL)
            screen.textContent = (screen.textContent ?? "").slice(-TAIL);
          if (isAtEnd) screen.scrollTop = screen.scrollHeight;
        },
      );
      isWhole = true;
    } catch {
      // The next tick goes on from the same offset.
    }
    isReading = false;
  }
  scope.onTick(follow);

  return (job) => {
    const result = job.result ?? job.partial_result;
    const size = result?.output_bytes ?? 0;
    // A retry fills gaps in what has been shown, so the output starts over.
    if (offset < 0 || (isWhole && endedAt && job.finished_at !== endedAt)) {
      offset = Math.max(size - TAIL, 0);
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
