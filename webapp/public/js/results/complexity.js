// The trend over the history, the hotspots and the worst functions.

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
    const first = (/** @type {string} */ name) => /** @type {Json[]} */ (result[name].slice(0, ROWS));
    /** @type {number[][]} */
    const points = result.trend.map((/** @type {Json} */ row) => [
      Date.parse(row.time),
      row.average_complexity,
    ]);
    points.sort((a, b) => a[0] - b[0]);
    return [
      card(
        "Average complexity of a file",
        figures([
          ["Over all commits", result.average_complexity.toFixed(2)],
          ["Commits", count(result.commits)],
          ["Distinct files", count(result.distinct_files)],
          ["Unreadable", count(result.unreadable_files)],
        ]),
        result.shallow &&
          notice("paused", "The repository is a shallow clone, and was measured only as far as it goes."),
        chart({
          label: "The average complexity of a file, over the history",
          x: [points[0][0], points[points.length - 1][0]],
          y: [0, ceiling(Math.max(...points.map(([, average]) => average)))],
          xText: (time) => new Date(time).toISOString().slice(0, 10),
          yText: short,
          shapes: filled(points),
        }),
      ),
      h(
        "div.columns",
        {},
        card(
          ["Hotspots", h("span.soft", {}, "complexity × changes")],
          bars(first("hotspots").map((row) => [row.path, row.score, `${row.complexity} × ${row.changes}`])),
        ),
        card(
          "Most complex functions",
          table(["*Function", "*Where", ">Complexity", ">Rank"], first("worst_functions"), (row) => [
            row.name,
            h("span.soft", {}, `${row.path}:${row.line}`),
            row.complexity,
            row.rank,
          ]),
        ),
      ),
      card(
        "Commits that added most",
        table([">Added", "Commit", "*Subject", "*Author"], first("largest_increases"), (row) => [
          `+${row.total_change}`,
          h("code", {}, row.commit.slice(0, 10)),
          row.subject,
          row.author,
        ]),
      ),
      result.unreadable.length > 0 &&
        card(
          "Unreadable files",
          table(["*Path", "*Reason", "Commit"], first("unreadable"), (row) => [
            row.path,
            row.reason,
            h("code", {}, row.commit.slice(0, 10)),
          ]),
        ),
    ];
  };
}
