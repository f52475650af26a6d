// One job's story: how it waited and ran, on which machines, and what came of it.

import { call, get, resource } from "../api.js";
import { attempts } from "../attempts.js";
import { followChunks } from "../chunks.js";
import { h } from "../dom.js";
import { bytes, count, duration, hasEnded, jobName, rate, shortId, some } from "../format.js";
import { actionButton } from "../job-list.js";
import { now } from "../live.js";
import { needsAndLimits, stuckItem } from "../needs.js";
import { isOpen, moreItems } from "../open-job.js";
import { badge, button, card, code, figures, heading, meter, notice, pending, when } from "../parts.js";
import { command } from "../results/command.js";
import { complexity } from "../results/complexity.js";
import { mandelbrot } from "../results/mandelbrot.js";
import { pi } from "../results/pi.js";
import { python } from "../results/python.js";
import { walk } from "../results/walk.js";
import { download } from "../streams.js";
import { timeline } from "../timeline.js";

/** Each task type's own part of the page, and its downloads as labels and formats. @type {Record<string, [ResultView, (job: JobStatus) => string[][]]>} */
const TYPES = {
  pi: [pi, () => []],
  mandelbrot: [mandelbrot, () => [["PNG", "png"]]],
  complexity: [
    complexity,
    () => [
      ["CSV", "csv"],
      ["JSON lines", "jsonl"],
    ],
  ],
  walk: [
    walk,
    (job) => [
      ["XLSX", "xlsx"],
      ["JSON", "json"],
      ...(job.status === "finished" ? [["ncdu", "ncdu"]] : []),
      ...(job.params.list ? [["listing", "csv"]] : []),
    ],
  ],
  command: [
    command,
    (job) => [
      ["output", "stdout"],
      ...((job.result ?? job.partial_result)?.returned_files ? [["files", "tar"]] : []),
    ],
  ],
  python: [python, () => []],
};

/** @type {View} */
export function job(scope) {
  const status = resource(
    scope,
    () => /** @type {Promise<JobStatus>} */ (get(`jobs/${scope.id}`, scope.signal)),
  );
  const chunks = followChunks(scope);
  const history = attempts(scope, chunks.all);
  const lanes = timeline(scope, chunks, history.choose);
  /** @type {ReturnType<ResultView> | undefined} */
  let result;
  const refresh = () => Promise.all([status.refresh(), chunks.refresh()]);
  const openJob = moreItems(scope, refresh);
  scope.onJobs((changed, more) => (more || changed.some((job) => job.job_id === scope.id)) && refresh());
  scope.onTick(() => status.value && !hasEnded(status.value.status) && status.refresh());

  return () => {
    const job = status.value;
    if (!job || status.refusal) return pending(status);
    const [view, downloads] = TYPES[job.task_type] ?? [];
    result ??= view?.(scope, chunks.all);
    const remove = async () => {
      if (!confirm(`Delete ${jobName(job)} and its output?`)) return;
      await call("DELETE", `jobs/${job.job_id}`);
      location.hash = "#/";
    };
    const saves = (downloads?.(job) ?? []).map(([label, format]) =>
      button(
        `Download ${label}`,
        () => download(`jobs/${job.job_id}/output?format=${format}`),
        job.items_done > 0,
      ),
    );
    return [
      heading(
        jobName(job),
        saves,
        actionButton(job, job.status === "paused" ? "resume" : "pause", refresh),
        actionButton(job, "cancel", refresh),
        actionButton(job, "retry", refresh),
        isWorthReusing(job) && linkToForm(job, "Change and finish", { reuse: job.job_id }),
        button("Delete", remove),
      ),
      summary(job),
      openJob(job),
      chunks.all.length > 0 && lanes(job),
      result?.(job),
      chunks.all.length > 0 && history.draw(),
      card(
        ["Fields", linkToForm(job, "New job like this")],
        code(JSON.stringify({ job_id: job.job_id, priority: job.priority, ...job.params }, null, 2)),
      ),
    ];
  };
}

/** A link to the form, filled in from this job. @param {JobStatus} job @param {string} label @param {Record<string, string>} [more] */
function linkToForm(job, label, more) {
  if (job.task_type === "python" || job.params.parallel) return null;
  const query = new URLSearchParams({ type: job.task_type, from: job.job_id, ...more });
  return h("a.button", { href: `#/new?${query}` }, label);
}

/** Whether some of a command's items have succeeded, and the others will not. @param {JobStatus} job */
function isWorthReusing({ task_type, status, items_done }) {
  return task_type === "command" && (status === "failed" || status === "canceled") && items_done > 0;
}

/** @param {JobStatus} job */
function itemsDone(job) {
  const done = count(job.items_done);
  if (isOpen(job)) return `${done} so far`;
  return job.items_total === null || job.status === "finished"
    ? done
    : `${done} of ${count(job.items_total)}`;
}

/** The figure for returned files, if there are any. Old jobs did not count their bytes. @param {JobStatus} job @returns {[string, Child][]} */
function returned(job) {
  const result = job.task_type === "command" && (job.result ?? job.partial_result);
  if (!result?.returned_files) return [];
  const files = some(result.returned_files, "file");
  return [["Returned", result.returned_bytes ? `${files}, ${bytes(result.returned_bytes)}` : files]];
}

/** The figure for items that were taken over from an earlier job. @param {JobStatus} job @returns {[string, Child][]} */
function reused(job) {
  if (!job.params.reuse) return [];
  const items = some((job.result ?? job.partial_result)?.reused ?? 0, "item");
  return [["Reused", h("a", { href: `#/jobs/${job.params.reuse}` }, items)]];
}

/** @param {JobStatus} job @returns {string[]} */
function warnings(job) {
  if (!["command", "walk"].includes(job.task_type)) return [];
  const parts = [job.params, job.result ?? job.partial_result];
  return [...new Set(parts.flatMap((part) => part?.warnings ?? []))];
}

/** Notes on what a command wrote that has not come back. @param {JobStatus} job @returns {string[]} */
function notReturned(job) {
  return (job.result ?? job.partial_result)?.not_returned ?? [];
}

/** @param {JobStatus} job */
function summary(job) {
  const waitedUntil = job.started_at ?? job.finished_at;
  const waited = ((waitedUntil ? Date.parse(waitedUntil) : now()) - Date.parse(job.created_at)) / 1000;
  const link = (/** @type {string} */ label, /** @type {string} */ href) => h("a", { href }, label);
  const progress = {
    role: "progressbar",
    "aria-label": "Progress",
    "aria-valuenow": Math.floor(job.percent_complete),
  };
  const details = [...reused(job), ...returned(job), ...needsAndLimits(job)];
  const kind = job.params.transfer ? `${job.task_type} with file transfer` : job.task_type;
  return h(
    "section.card.stack",
    { "aria-label": "Summary" },
    h(
      "div.row",
      {},
      badge(job.status),
      h("span.soft", {}, `${kind} · ${job.user} · created `, when(job.created_at)),
      job.pipeline_id && link("Its pipeline", `#/pipelines/${job.pipeline_id}`),
      job.schedule_id && link("Other runs", `#/?schedule_id=${job.schedule_id}`),
      job.depends_on.slice(0, 5).map((parent) => link(`After ${shortId(parent)}`, `#/jobs/${parent}`)),
    ),
    figures([
      ["Done", job.items_total === null ? "–" : `${Math.floor(job.percent_complete)}%`],
      ["Items", itemsDone(job)],
      ["Rate", rate(job.items_per_second)],
      ["Waited", duration(waited)],
      ["Ran", duration(job.started_at ? job.elapsed_seconds : null)],
      ["Time left", duration(job.eta_seconds || null)],
    ]),
    isOpen(job)
      ? h("p.soft", {}, "More items may be added, so the total is unknown until the job is closed.")
      : h("div", progress, meter(job.percent_complete / 100, job.status)),
    details.length > 0 && figures(details),
    job.stuck_items.map((stuck) => notice("paused", `Stuck: ${stuckItem(stuck)}.`)),
    job.idle_reason && notice("queued", `Idle slots: ${job.idle_reason}.`),
    job.waiting_reason && notice("paused", `Waiting: ${job.waiting_reason}.`),
    warnings(job).map((warning) => notice("paused", `Warning: ${warning}.`)),
    notReturned(job).map((note) => notice("paused", `Not returned: ${note}.`)),
    job.error && notice("failed", job.error),
  );
}
