// The end of a stream of text, shown as it grows. It rests while the tab is hidden.

import { Refusal } from "./api.js";
import { live } from "./live.js";
import { Output } from "./streams.js";

/** The page keeps at least this much of the end, and at most twice as much. */
export const TAIL = 100_000;

/** @param {Scope} scope */
export function tail(scope) {
  const screen = Object.assign(document.createElement("pre"), { tabIndex: 0 });
  /** It is missing when the stream must start over. @type {Output | undefined} */
  let output;
  let decoder = new TextDecoder();
  /** How many characters the screen has. */
  let length = 0;
  let isReading = false;
  let isWhole = false;
  /** When the run whose text is shown ended. @type {string | null | undefined} */
  let endedAt;

  function scrollToEnd() {
    screen.scrollTop = screen.scrollHeight;
  }

  /** @param {Uint8Array} part */
  function show(part) {
    const isAtEnd = screen.scrollTop + screen.clientHeight >= screen.scrollHeight - 8;
    const text = decoder.decode(part, { stream: true });
    if (length === 0) {
      // The screen may not be on the page yet, and cannot scroll until it is.
      scope.redraw();
      requestAnimationFrame(scrollToEnd);
    }
    screen.append(text);
    length += text.length;
    if (length > 2 * TAIL) {
      screen.textContent = (screen.textContent ?? "").slice(-TAIL);
      length = TAIL;
    }
    if (isAtEnd) scrollToEnd();
  }

  async function read() {
    if (isReading || isWhole || !output) return;
    isReading = true;
    try {
      await output.readOn(show, AbortSignal.any([scope.signal, live.connection.signal]));
      isWhole = true;
    } catch (error) {
      // After a restore, what has been shown may not be the job's. After any other error, the next tick goes on.
      if (error instanceof Refusal && error.status === 409) output = undefined;
    }
    isReading = false;
  }
  scope.onTick(read);

  return {
    screen,
    isEmpty: () => length === 0,

    /** Call it whenever the job is drawn. `path` is used if the stream has to start. @param {JobStatus} job @param {string} path */
    follow(job, path) {
      // A retry fills gaps in what has been shown, so the stream starts over.
      if (!output || (isWhole && endedAt && job.finished_at !== endedAt)) {
        output = new Output(path);
        decoder = new TextDecoder();
        length = 0;
        isWhole = false;
        endedAt = null;
        screen.textContent = "";
        read();
      }
      endedAt ||= job.finished_at;
    },
  };
}
