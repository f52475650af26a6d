// One pipeline, as a graph coloured by state.

import { call, get, resource } from "../api.js";
import { h } from "../dom.js";
import { count, hasEnded, jobName } from "../format.js";
import { jobTable } from "../job-list.js";
import { badge, button, card, heading, pending } from "../parts.js";
import { inWords, pipelineName } from "./pipelines.js";

const WIDTH = 172;
const HEIGHT = 50;
const ACROSS = 228;
const DOWN = 66;
const MOST_NODES = 400;
const MOST_ROWS = 100;

/** @type {View} */
export function pipeline(scope) {
  const path = `pipelines/${scope.id}`;
  const status = resource(
    scope,
    () => /** @type {Promise<Pipeline & {jobs: JobSummary[]}>} */ (get(path, scope.signal)),
  );
  scope.onJobs((changed, more) => {
    const byId = new Map(changed.map((job) => [job.job_id, job]));
    if (status.value) status.value.jobs = status.value.jobs.map((job) => byId.get(job.job_id) ?? job);
    if (more || !status.value) status.refresh();
    scope.redraw();
  });
  return () => {
    if (!status.value || status.refusal) return pending(status);
    const { jobs } = status.value;
    /** @type {Counts} */
    const counts = {};
    for (const job of jobs) counts[job.status] = (counts[job.status] ?? 0) + 1;
    const isOver = jobs.every((job) => hasEnded(job.status));
    const canRetry = Boolean(counts.failed || counts.canceled);
    const hasBegun = jobs.some((job) => job.started_at || job.finished_at);
    const state = isOver
      ? counts.failed
        ? "failed"
        : counts.canceled
          ? "canceled"
          : "finished"
      : hasBegun
        ? "started"
        : "queued";
    const actOnAll = (/** @type {string} */ action) => () =>
      call("POST", `${path}/${action}`).then(status.refresh);
    const first = (/** @type {number} */ most) =>
      jobs.length > most && h("span.soft", {}, `The first ${most} of ${count(jobs.length)}`);
    return [
      heading(
        pipelineName(status.value),
        button("Cancel", actOnAll("cancel"), !isOver),
        button("Retry", actOnAll("retry"), canRetry),
      ),
      h("div.row", {}, badge(state), h("span.soft", {}, inWords(counts))),
      card(["Graph", first(MOST_NODES)], graph(jobs.slice(0, MOST_NODES))),
      card(["Jobs", first(MOST_ROWS)], jobTable(jobs.slice(0, MOST_ROWS))),
    ];
  };
}

/** Each job stands one column after its last parent, and as near its parents' rows as it can. @param {JobSummary[]} jobs */
function graph(jobs) {
  /** @type {Map<string, {column: number, x: number, y: number}>} */
  const places = new Map();
  /** @type {JobSummary[][]} */
  const columns = [];
  const parentsOf = (/** @type {JobSummary} */ job) => job.depends_on.flatMap((id) => places.get(id) ?? []);
  for (const job of jobs) {
    const column = Math.max(-1, ...parentsOf(job).map((parent) => parent.column)) + 1;
    places.set(job.job_id, { column, x: 0, y: 0 });
    columns[column] = [...(columns[column] ?? []), job];
  }
  const tallest = Math.max(...columns.map((column) => column.length));
  const pull = (/** @type {JobSummary} */ job) =>
    parentsOf(job).reduce((sum, parent, _, all) => sum + parent.y / all.length, 0);
  for (const [column, members] of columns.entries()) {
    const top = Math.min((tallest - members.length) / 2, 3);
    for (const [row, job] of members.sort((a, b) => pull(a) - pull(b)).entries()) {
      places.set(job.job_id, { column, x: 2 + column * ACROSS, y: 2 + (top + row) * DOWN });
    }
  }
  const shapes = jobs.map((job) => {
    const { x, y } = places.get(job.job_id) ?? { x: 0, y: 0 };
    const name = jobName(job);
    const bend = x - (ACROSS - WIDTH) / 2;
    const edges = parentsOf(job).map(
      (from) =>
        `M${from.x + WIDTH},${from.y + HEIGHT / 2}H${x - ACROSS + WIDTH}C${bend},${from.y + HEIGHT / 2} ${bend},${y + HEIGHT / 2} ${x},${y + HEIGHT / 2}`,
    );
    const node = h(
      "a",
      {
        key: job.job_id,
        class: job.status,
        href: `#/jobs/${job.job_id}`,
        "aria-label": `${name}, ${job.status}`,
        transform: `translate(${x},${y})`,
      },
      h("title", {}, job.error ?? job.waiting_reason ?? name),
      h("rect", { width: WIDTH, height: HEIGHT, rx: 8 }),
      job.status === "started" &&
        h("rect.done", {
          x: 8,
          y: HEIGHT - 5,
          height: 3,
          width: ((WIDTH - 16) * job.percent_complete) / 100,
        }),
      h("text", { x: 12, y: 21 }, name.length > 19 ? `${name.slice(0, 18)}…` : name),
      h("text.state", { x: 12, y: 38 }, job.status),
    );
    return { edges: edges.join(""), node };
  });
  const size = {
    width: (columns.length - 1) * ACROSS + WIDTH + 4,
    height: (tallest - 1) * DOWN + HEIGHT + 4,
  };
  return h(
    "div.graph",
    {},
    h(
      "svg",
      size,
      h("path", { d: shapes.map((shape) => shape.edges).join("") }),
      shapes.map((shape) => shape.node),
    ),
  );
}
