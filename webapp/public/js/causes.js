// Groups failed items by cause, by the same rule as the command line.

import { text } from "./format.js";

/** A shorter value may be in a message by chance. */
const SHORTEST_TELLING_VALUE = 3;
const PUNCTUATION_AT_ENDS = /^[!-/:-@[-`{-~]+|[!-/:-@[-`{-~]+$/g;
/** No more of a line is compared, so that a huge one takes no long time. */
const COMPARED_CHARACTERS = 500;

/**
 * Puts a star in the place of each word that has a number, a path, the item or one of its named values in it.
 * @param {string} line @param {string} item
 */
function withoutParticulars(line, item) {
  const pairs = item.split(" ").filter((pair) => pair.includes("="));
  const values = [item, ...pairs.map((pair) => pair.slice(pair.indexOf("=") + 1))];
  const isParticular = (/** @type {string} */ word) => {
    const bare = word.replace(PUNCTUATION_AT_ENDS, "");
    const hasValue = (/** @type {string} */ value) =>
      bare === value ||
      bare.split(".")[0] === value ||
      (value.length >= SHORTEST_TELLING_VALUE && word.includes(value));
    return /[\d/]/.test(word) || values.some(hasValue);
  };
  const withoutItem = item.length >= SHORTEST_TELLING_VALUE ? line.replaceAll(item, "/") : line;
  const words = withoutItem.slice(0, COMPARED_CHARACTERS).trim().split(/\s+/);
  return words.map((word) => (isParticular(word) ? "*" : word)).join(" ");
}

/** What is the same for two failures of one cause: how the item ended, and its last words. @param {Failure} failure */
function causeOf(failure) {
  const item = text(failure.item ?? "");
  const lastWords = failure.stderr.trimEnd().split("\n").at(-1) ?? "";
  const message = withoutParticulars(failure.message, item);
  return JSON.stringify([failure.exit_code, failure.signal, message, withoutParticulars(lastWords, item)]);
}

/** The failures of each cause, with the commonest cause first. @param {Failure[]} failures */
export function groupByCause(failures) {
  /** @type {Map<string, Failure[]>} */
  const groups = new Map();
  for (const failure of failures) {
    const cause = causeOf(failure);
    const group = groups.get(cause) ?? [];
    group.push(failure);
    groups.set(cause, group);
  }
  return [...groups.values()].sort((one, other) => other.length - one.length);
}
