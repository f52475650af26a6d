// A walk's audit: a treemap to click through, histograms, owners and the largest files. They show the space on disk.

import { h } from "../dom.js";
import { bytes, count, text } from "../format.js";
import { bars, button, card, figures, notice, table, when } from "../parts.js";
import { squarify } from "../treemap.js";
import { completed, largest, measureOf, without } from "./walk-tables.js";

/** @import { Row, Usage } from "./walk-tables.js" */
/** @typedef {Usage & {path: Name, parent: number | null}} Directory */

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
    const inOrder = (/** @type {string} */ title, /** @type {Row[]} */ rows) =>
      histogram(title, report, rows);
    const ranked = (
      /** @type {string} */ title,
      /** @type {Json[]} */ rows,
      /** @type {(row: Json) => string} */ label,
    ) =>
      inOrder(
        title,
        largest(rows, ROWS).map((row) => ({ ...row, label: label(row) })),
      );
    const extensions = report.by_extension.filter((/** @type {Json} */ row) => row.extension !== null);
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
          errorTable(report),
        ],
      ),
      report.largest_directories.length > 0 && treemap(report, inside, enter),
      h(
        "div.columns",
        {},
        inOrder("By size", report.by_size),
        inOrder("By last change", report.by_age.modified),
        inOrder("By last use", report.by_age.accessed),
        ranked("By category", report.by_category, (row) => row.category),
        ranked("By extension", extensions, (row) => row.extension || "(none)"),
        ranked("By owner", report.by_owner, (row) => row.name ?? String(row.id)),
      ),
      card("Largest files", fileTable(report)),
    ];
  };
}

/** @param {string} title @param {Json} report @param {Row[]} rows */
function histogram(title, report, rows) {
  const measure = measureOf(report);
  const bar = (/** @type {Row} */ row) =>
    /** @type {[string, number, string]} */ ([
      row.label,
      row[measure],
      `${bytes(row[measure])} · ${count(row.files)}`,
    ]);
  return card(title, bars(completed(report, rows).map(bar)));
}

/** @param {Json} report */
function errorTable(report) {
  /** @type {string[][]} */
  const rows = report.error_list.slice(0, ROWS).map((/** @type {Json} */ row) => [text(row.path), row.error]);
  const more = report.errors - rows.length;
  if (more > 0) rows.push([`(and ${count(more)} more)`, ""]);
  return table(["*Path", "*Error"], rows, (row) => row);
}

/** @param {Json} report */
function fileTable(report) {
  // An earlier release has no such ranking, and some file systems report no blocks.
  const isRankedOnDisk = report.largest_files_on_disk?.[0]?.disk_bytes > 0;
  /** @type {Json[]} */
  const files = largest(isRankedOnDisk ? report.largest_files_on_disk : report.largest_files, ROWS);
  const rows = completed(
    report,
    files.map((file) => ({ ...file, files: 1, label: text(file.path) })),
  );
  return table(["*Path", "Owner", ">Changed", ">Size", ">On disk"], rows, (/** @type {Json} */ row) => [
    row.label,
    row.owner ?? row.uid ?? "",
    row.modified ? when(row.modified) : "",
    bytes(row.bytes),
    bytes(row.disk_bytes),
  ]);
}

/** @param {Json} report @param {string} inside @param {(path: string) => void} enter */
function treemap(report, inside, enter) {
  /** @type {Directory[]} */
  const directories = report.largest_directories;
  const measure = measureOf(report);
  const roots = directories.filter((directory) => directory.parent === null);
  const hasOneTop = roots.length === 1 && roots[0][measure] === report[measure];
  const found = directories.findIndex((directory) => text(directory.path) === inside);
  const place = found >= 0 ? found : hasOneTop ? directories.indexOf(roots[0]) : null;
  const here = place === null ? undefined : directories[place];
  const children = largest(
    directories.filter((directory) => directory.parent === place && directory[measure] > 0),
    TILES,
  );
  const rest = without(here ?? report, children)[measure];
  const sizes = [...children.map((child) => child[measure]), ...(rest > 0 ? [rest] : [])];
  const tiles = squarify(sizes, Math.min(innerWidth, 1300) / 308).map(([x, y, width, height], index) => {
    const child = children.at(index);
    const path = child ? text(child.path) : "";
    const name = child ? (here ? path.slice(path.lastIndexOf("/") + 1) : path) : "(the rest)";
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
    button("Up", up, Boolean(here && (here.parent !== null || !hasOneTop))),
  );
  return card(["Where the space is", tools], h("div.treemap", {}, tiles));
}
