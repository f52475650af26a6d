// A job's latest chunks, each of which opens to show its error and its log.

import { get } from "./api.js";
import { h } from "./dom.js";
import { count, duration, some } from "./format.js";
import { attempt, badge, card, code } from "./parts.js";

const SHOWN = 8;
const TROUBLE = ["failed", "lost", "declined"];
/** Why a chunk has as many items as it has, by its `size_rule`. @type {Record<string, string>} */
const SIZE_RULES = {
  first: "It is small, because the worker's speed on this job was not known yet.",
  target: "It is sized to last the job's target time.",
  fixed_cost: "It is longer than the target, so that starting it is a small part of its time.",
  probe: "It is longer than the target, to learn how long starting a chunk takes.",
  growth: "It is as much larger than the worker's earlier chunks as is safe.",
  taper: "It is short, so that all slots end the job together.",
  share: "It cannot be stopped midway, so it takes only a small part of its slot's share of the job.",
  after_slow_item: "It is small, because the item before it was slow and these may be too.",
  memory: "It is small, because larger chunks of this job ran out of memory.",
  maximum: "The job allows no larger chunk.",
  spread: "The items that were known were spread over all slots.",
  leftover: "No more items were left in one piece.",
  suspect: "It is small, because workers died while they held these items.",
  repeat: "It repeats the items of an overdue chunk.",
};

/** @param {Scope} scope @param {TimedChunk[]} chunks */
export function attempts(scope, chunks) {
  /** The chunks that are open, by number, each with its log once that has come. @type {Map<number, Chunk | undefined>} */
  const opened = new Map();
  /** @type {number[]} */
  let listed = [];
  let most = SHOWN;

  /** @param {number} number */
  async function open(number) {
    opened.set(number, undefined);
    const { items } = await get(`jobs/${scope.id}/chunks?cursor=${number}&limit=1`, scope.signal);
    if (opened.has(number)) opened.set(number, items[0]);
    scope.redraw();
  }

  /** Those that went wrong come before the others. Nothing moves while one is open or pointed at. */
  function list() {
    if (opened.size > 0 || document.querySelector("details.attempt:hover")) return listed;
    /** @type {number[]} */
    const troubled = [];
    /** @type {number[]} */
    const sound = [];
    for (let place = chunks.length - 1; place >= 0 && troubled.length < most; place--) {
      if (TROUBLE.includes(chunks[place].outcome)) troubled.push(place);
      else if (sound.length < most) sound.push(place);
    }
    return [...troubled, ...sound].slice(0, most);
  }

  /** @param {Chunk} chunk */
  function row({ number, outcome, reserved, start, end, worker_name, attempt: nth, seconds }) {
    const whole = opened.get(number);
    const error = whole?.error;
    const texts = [error?.message, error?.stdout, error?.stderr, whole?.log].filter(Boolean).join("\n");
    const ontoggle = (/** @type {{target: HTMLDetailsElement}} */ { target }) =>
      target.open ? attempt(() => open(number)) : opened.delete(number);
    return h(
      "details.attempt",
      { key: number, id: `chunk-${number}`, open: opened.has(number), ontoggle },
      h(
        "summary",
        {},
        badge(reserved && outcome === "running" ? "reserved" : outcome),
        ` ${some(end - start, "item")} from ${count(start)}, on ${worker_name} `,
        h("span.soft", {}, `· attempt ${nth} · ${duration(seconds)}`),
      ),
      whole?.size_rule && h("p.soft", {}, SIZE_RULES[whole.size_rule]),
      whole && code(texts || "It logged nothing."),
    );
  }

  return {
    /** @param {Chunk} chunk */
    choose(chunk) {
      listed = [...new Set([chunks.findIndex((each) => each.number === chunk.number), ...listed])];
      opened.set(chunk.number, undefined);
      requestAnimationFrame(() =>
        requestAnimationFrame(() =>
          document.getElementById(`chunk-${chunk.number}`)?.scrollIntoView({ block: "center" }),
        ),
      );
    },
    draw() {
      listed = list();
      const more = () => {
        opened.clear();
        most *= 4;
        scope.redraw();
      };
      return card(
        "Attempts",
        listed.map((place) => row(chunks[place])),
        chunks.length > most &&
          most < 500 &&
          h("div.row", {}, h("button", { type: "button", onclick: more }, "Show more")),
      );
    },
  };
}
