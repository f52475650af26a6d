// A walk's audit: a treemap to click through, histograms, owners and the largest files.

import { h } from "../dom.js";
import { bytes, count, text } from "../format.js";
import { bars, button, card, figures, notice, table, when } from "../parts.js";
import { squarify } from "../treemap.js";

/** @typedef {{path: Name, parent: number | null, bytes: number, files: number}} Directory */

const ROWS = 12;
const TILES = 60;

/** @type {ResultView} */
export function walk(scope) {
  let inside = scope.query.get("in") ?? "";
  const enter = (/** @type {string} */ path) => {
    inside = path;
    history.replaceState(null, "", `#/jobs/${scope.id}?in=${encodeURIComponent(path)}`);
    scope.redraw();
  };
  return (job) => {
    const report = job.result ?? job.partial_result;
    if (!report) return null;
    const histogram = (
      /** @type {string} */ title,
      /** @type {Json[]} */ rows,
      /** @type {(row: Json) => string} */ label,
    ) =>
      card(
        title,
        bars(
          rows
            .filter((row) => row.files)
            .slice(0, ROWS)
            .map((row) => [label(row), row.bytes, `${bytes(row.bytes)} · ${count(row.files)}`]),
        ),
      );
    return [
      card(
        "Totals",
        figures([
          ["Files", count(report.files)],
          ["Directories", count(report.directories)],
          ["Links", count(report.symlinks)],
          ["Size", bytes(report.bytes)],
          ["On disk", bytes(report.disk_bytes)],
          ["Errors", count(report.errors)],
        ]),
        report.errors > 0 && [
          notice("paused", `This audit is incomplete: ${count(report.errors)} entries could not be read.`),
          table(["*Path", "*Error"], report.error_list.slice(0, ROWS), (/** @type {Json} */ row) => [
            text(row.path),
            row.error,
          ]),
        ],
      ),
      report.largest_directories.length > 0 && treemap(report.largest_directories, inside, enter),
      h(
        "div.columns",
        {},
        histogram("By size", report.by_size, (row) => row.label),
        histogram("By last change", report.by_age.modified, (row) => row.label),
        histogram("By last use", report.by_age.accessed, (row) => row.label),
        histogram("By category", report.by_category, (row) => row.category),
        histogram("By extension", report.by_extension, (row) =>
          row.extension === null ? "(all others)" : row.extension || "(none)",
        ),
        histogram("By owner", report.by_owner, (row) => row.name ?? String(row.id)),
      ),
      card(
        "Largest files",
        table(
          ["*Path", "Owner", ">Changed", ">Size"],
          report.largest_files.slice(0, ROWS),
          (/** @type {Json} */ row) => [
            text(row.path),
            row.owner ?? row.uid,
            when(row.modified),
            bytes(row.bytes),
          ],
        ),
      ),
    ];
  };
}

/** @param {Directory[]} directories @param {string} inside @param {(path: string) => void} enter */
function treemap(directories, inside, enter) {
  const roots = directories.filter((directory) => directory.parent === null);
  const found = directories.findIndex((directory) => text(directory.path) === inside);
  const place = found >= 0 ? found : roots.length === 1 ? directories.indexOf(roots[0]) : null;
  const here = place === null ? undefined : directories[place];
  const children = directories
    .filter(({ parent, bytes }) => parent === place && bytes > 0)
    .sort((a, b) => b.bytes - a.bytes)
    .slice(0, TILES);
  const rest = (here?.bytes ?? 0) - children.reduce((sum, child) => sum + child.bytes, 0);
  const sizes = [...children.map((child) => child.bytes), ...(rest > 0 ? [rest] : [])];
  const tiles = squarify(sizes, Math.min(innerWidth, 1300) / 308).map(([x, y, width, height], index) => {
    const child = children.at(index);
    const path = child ? text(child.path) : "";
    const name = child ? (here ? path.slice(path.lastIndexOf("/") + 1) : path) : "other files";
    const style = {
      left: `${x}%`,
      top: `${y}%`,
      width: `${width}%`,
      height: `${height}%`,
      "--hue": String(175 + 47 * index),
    };
    const label = `${name}, ${bytes(sizes[index])}`;
    const content = width > 4 && height > 12 && [h("b", {}, name), h("span", {}, bytes(sizes[index]))];
    return child
      ? h(
          "button",
          { key: path, type: "button", style, title: label, "aria-label": label, onclick: () => enter(path) },
          content,
        )
      : h("div", { style, title: label }, content);
  });
  const up = () => enter(here && here.parent !== null ? text(directories[here.parent].path) : "");
  const tools = h(
    "div.row",
    {},
    here && h("code.path", {}, text(here.path)),
    button("Up", up, Boolean(here && (here.parent !== null || roots.length > 1))),
  );
  return card(["Where the space is", tools], h("div.treemap", {}, tiles));
}
