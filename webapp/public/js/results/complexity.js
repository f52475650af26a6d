// The trend over the history, the hotspots, the worst functions, and what was not read.

import { ceiling, chart, filled } from "../chart.js";
import { h } from "../dom.js";
import { count, short } from "../format.js";
import { bars, card, figures, notice, table } from "../parts.js";

const ROWS = 10;

/** @type {ResultView} */
export function complexity() {
  return ({ result, partial_result: soFar }) => {
    if (!result?.trend) {
      return (
        soFar &&
        card(
          "So far",
          figures([
            ["Files scored", `${count(soFar.scored_files)} of ${count(soFar.distinct_files)}`],
            ["Unreadable", count(soFar.unreadable_files)],
          ]),
        )
      );
    }
    return [
      result.limit && limit(result.limit),
      result.average_complexity === null ? card("Complexity", notes(result)) : average(result),
      result.worst_functions.length > 0 &&
        h("div.columns", {}, hotspots(result.hotspots), functions(result.worst_functions)),
      result.largest_increases.length > 0 && increases(result.largest_increases),
      result.unreadable.length > 0 && unreadable(result.unreadable),
    ];
  };
}

/** What the result leaves out. One that an older scheduler stored has no notes. @param {Json} result */
function notes(result) {
  const shallow = "The repository is a shallow clone, and was measured only as far as it goes.";
  /** @type {string[]} */
  const sentences = result.notes ?? (result.shallow ? [shallow] : []);
  return sentences.map((sentence) => notice("paused", sentence));
}

/** @param {Json} result */
function average(result) {
  /** @type {number[][]} */
  const points = result.trend.map((/** @type {Json} */ row) => [
    Date.parse(row.time),
    row.average_complexity,
  ]);
  points.sort((a, b) => a[0] - b[0]);
  return card(
    "Average complexity of a file",
    figures([
      ["Over all commits", result.average_complexity.toFixed(2)],
      ["Commits", count(result.commits)],
      ["Distinct files", count(result.distinct_files)],
      ["Unreadable", count(result.unreadable_files)],
    ]),
    notes(result),
    chart({
      label: "The average complexity of a file, over the history",
      x: [points[0][0], points[points.length - 1][0]],
      y: [0, ceiling(Math.max(...points.map(([, average]) => average)))],
      xText: (time) => new Date(time).toISOString().slice(0, 10),
      yText: short,
      shapes: filled(points),
    }),
  );
}

/** @param {Json} row */
const place = (row) => h("span.soft", {}, `${row.path}:${row.line}`);

/** The functions that have failed the job. @param {Json} check */
function limit(check) {
  const title = `Functions added above ${check.fail_above}`;
  if (check.added_functions === 0) return card(title, h("p", {}, "None."));
  /** @type {Json[]} */
  const added = check.added;
  return card(
    [title, h("span.soft", {}, count(check.added_functions))],
    table(["*Function", "*Where", ">Complexity"], added, (row) => [row.name, place(row), row.complexity]),
  );
}

/** @param {Json[]} files */
function hotspots(files) {
  return card(
    ["Hotspots", h("span.soft", {}, "complexity × changes")],
    bars(files.slice(0, ROWS).map((row) => [row.path, row.score, `${row.complexity} × ${row.changes}`])),
  );
}

/** @param {Json[]} worst */
function functions(worst) {
  return card(
    "Most complex functions",
    table(["*Function", "*Where", ">Complexity", ">Rank"], worst.slice(0, ROWS), (row) => [
      row.name,
      place(row),
      row.complexity,
      row.rank,
    ]),
  );
}

/** @param {Json[]} commits */
function increases(commits) {
  return card(
    "Commits that added most",
    table([">Added", "Commit", "*Subject", "*Author"], commits.slice(0, ROWS), (row) => [
      `+${row.total_change}`,
      h("code", {}, row.commit.slice(0, 10)),
      row.subject,
      row.author,
    ]),
  );
}

/** @param {Json[]} files */
function unreadable(files) {
  return card(
    "Unreadable files",
    table(["*Path", "*Reason", "Unread", "Commit"], files.slice(0, ROWS), (row) => [
      row.path,
      row.reason,
      row.unread_bytes < row.bytes ? "part" : "all",
      h("code", {}, row.commit.slice(0, 10)),
    ]),
  );
}
