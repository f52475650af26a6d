// Line charts. They stretch to any width, so their labels are text beside the drawing.

import { h } from "./dom.js";

/**
 * @typedef {object} Chart
 * @property {string} label What it shows, for those who cannot see it.
 * @property {[number, number]} x
 * @property {[number, number]} y
 * @property {(x: number) => string} xText
 * @property {(y: number) => string} yText
 * @property {{kind: "line" | "area" | "mark", points: number[][]}[]} shapes
 * @property {boolean} [isLow]
 */

/** @param {Chart} chart */
export function chart({ label, x, y, xText, yText, shapes, isLow }) {
  const share = (/** @type {number} */ value, /** @type {number[]} */ [low, high]) =>
    Math.min(Math.max((value - low) / (high - low || 1), 0), 1);
  const place = (/** @type {number[]} */ point) =>
    `${(100 * share(point[0], x)).toFixed(2)},${(100 - 100 * share(point[1], y)).toFixed(2)}`;
  const ticks = (/** @type {number[]} */ [low, high], /** @type {(value: number) => string} */ text) =>
    [low, (low + high) / 2, high].map((value) => h("span", {}, text(value)));
  const paths = shapes
    .filter(({ points }) => points.length)
    .map(({ kind, points }) => h("path", { class: kind, d: `M${points.map(place).join("L")}h0` }));
  return h(
    "figure.chart",
    { role: "img", "aria-label": label, class: isLow && "low" },
    h("div.y", {}, ticks(y, yText)),
    h(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      h("path.grid", { d: "M0,0h100M0,50h100M0,100h100" }),
      paths,
    ),
    h("div.x", {}, ticks(x, xText)),
  );
}

/** A line with the area under it. @param {number[][]} points @returns {Chart["shapes"]} */
export function filled(points) {
  const floor = points.length
    ? [
        [points[points.length - 1][0], 0],
        [points[0][0], 0],
      ]
    : [];
  return [
    { kind: "area", points: [...points, ...floor] },
    { kind: "line", points },
  ];
}

/** A round number that is at least this, and whose half is round too. @param {number} most */
export function ceiling(most) {
  const power = 10 ** Math.floor(Math.log10(most || 1));
  return power * ([1, 2, 3, 4, 6, 8].find((step) => step * power >= most) ?? 10);
}
