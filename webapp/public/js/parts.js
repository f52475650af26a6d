// The pieces that views are made of.

import { h } from "./dom.js";
import { date, relative } from "./format.js";
import { events } from "./live.js";

/** @param {string} state */
export const badge = (state) => h("span.badge", { class: state }, state);
/** @param {string} time */
export const when = (time) => h("time", { datetime: time, title: date(time) }, relative(time));
/** @param {string} tone @param {Child[]} content */
export const notice = (tone, ...content) => h("p.notice", { class: tone }, content);
/** @param {string} text */
export const code = (text) => h("pre", { tabindex: 0 }, text);

/** @param {string} title @param {Child[]} beside */
export function heading(title, ...beside) {
  document.title = `${title} · Paceline`;
  return h("div.row.spread", {}, h("h1", {}, title), h("div.row", {}, beside));
}

/** `title` may be a list of the title and what goes beside it. @param {string | [string, Child]} title @param {Child[]} content */
export function card(title, ...content) {
  const [name, beside] = typeof title === "string" ? [title] : title;
  return h(
    "section.card.stack",
    { "aria-label": name },
    h("div.row.spread", {}, h("h2", {}, name), beside),
    content,
  );
}

/** @param {number} share @param {string} [tone] */
export function meter(share, tone = "accent") {
  return h(
    "span.meter",
    { class: tone },
    h("i", { style: { width: `${Math.min(100 * share || 0, 100)}%` } }),
  );
}

/** @param {[string, Child][]} pairs */
export function figures(pairs) {
  return h(
    "dl.figures",
    {},
    pairs.map(([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value))),
  );
}

/** Horizontal bars, each a label, a size and that size in words. @param {[string, number, string][]} rows @param {number} [most] */
export function bars(rows, most = Math.max(...rows.map(([, size]) => size))) {
  const row = (/** @type {[string, number, string]} */ [label, size, words]) => [
    h("dt", { title: label }, label),
    h("dd", {}, meter(size / most)),
    h("dd", {}, words),
  ];
  return h("dl.bars", {}, rows.map(row));
}

/**
 * A heading that starts with `>` is of numbers, one with `*` is of text that may wrap, and one with `_` is
 * for screen readers only.
 * @template T
 * @param {string[]} headings @param {T[]} rows @param {(row: T) => Child[]} cells @param {(row: T) => string} [key]
 */
export function table(headings, rows, cells, key) {
  const kinds = headings.map((heading) => ({ ">": "number", "*": "text" })[heading[0]]);
  const head = headings.map((heading, column) =>
    h(
      "th",
      { class: kinds[column] },
      h("span", { class: heading[0] === "_" && "unseen" }, heading.replace(/^[>*_]/, "")),
    ),
  );
  const body = rows.map((row) =>
    h(
      "tr",
      { key: key?.(row) },
      cells(row).map((cell, column) => h("td", { class: kinds[column] }, cell)),
    ),
  );
  return h(
    "div.table",
    { tabindex: 0 },
    h("table", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, body)),
  );
}

/** Runs an action, and shows why if it fails. @param {() => unknown} action */
export async function attempt(action) {
  try {
    await action();
  } catch (error) {
    events.dispatchEvent(new CustomEvent("fault", { detail: /** @type {Error} */ (error).message }));
  }
}

/** @param {string} label @param {() => unknown} action @param {boolean} [applies] */
export function button(label, action, applies = true) {
  return h("button", { type: "button", disabled: !applies, onclick: () => attempt(action) }, label);
}

/** A command to copy. @param {string} text */
export function command(text) {
  return h(
    "div.stack",
    {},
    code(text),
    h(
      "div.row",
      {},
      button("Copy", () => navigator.clipboard.writeText(text)),
    ),
  );
}

/**
 * A labelled input, with its hint or its fault under it.
 * @param {string} label @param {Markup} input @param {{hint?: string, fault?: string, isWide?: boolean}} [more]
 */
export function field(label, input, { hint, fault, isWide } = {}) {
  const id = `field-${input.attributes.name}`;
  const described = { id, "aria-describedby": `${id}-note`, "aria-invalid": Boolean(fault) };
  return h(
    "div.field",
    { key: id, class: isWide && "wide" },
    h("label", { for: id }, label),
    { ...input, attributes: { ...input.attributes, ...described } },
    h("small", { id: `${id}-note`, class: fault && "fault", role: fault && "alert" }, fault ?? hint),
  );
}

/** @param {(values: Record<string, string>, form: HTMLFormElement) => unknown} action */
export function onSubmit(action) {
  return (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    const form = /** @type {HTMLFormElement} */ (event.target);
    attempt(() =>
      action(/** @type {Record<string, string>} */ (Object.fromEntries(new FormData(form))), form),
    );
  };
}

/** Links to a list's first page and to its next. @param {Scope} scope @param {string | null} next */
export function pager(scope, next) {
  const link = (/** @type {string} */ label, /** @type {string} */ cursor) => {
    const query = new URLSearchParams({ ...Object.fromEntries(scope.query), cursor });
    return h("a.button", { href: `${location.hash.split("?")[0] || "#/"}?${query}` }, label);
  };
  return (
    (scope.query.get("cursor") || next) &&
    h("div.row", {}, scope.query.get("cursor") && link("First page", ""), next && link("Next page", next))
  );
}

/** @param {Scope} scope */
export const cursorOf = (scope) => `cursor=${encodeURIComponent(scope.query.get("cursor") ?? "")}`;

/** What stands in for a resource that is not there. @param {{refusal?: Error}} resource */
export function pending({ refusal }) {
  return refusal
    ? [heading("Not available"), notice("failed", refusal.message)]
    : h("p.soft", {}, "Loading…");
}

/** The command that adds a worker. */
export const workerCommand = () => command(`worker --scheduler ${location.origin} --token-file worker.token`);
