// A page of jobs that keeps itself up to date, and what can be done to a job.

import { call, get, resource } from "./api.js";
import { h } from "./dom.js";
import { count, duration, hasEnded, jobName, quoted } from "./format.js";
import { stuckItem } from "./needs.js";
import { badge, button, card, command, cursorOf, meter, notice, pager, table, when } from "./parts.js";

const FILTERS = ["status", "user", "schedule_id"];
const ROWS = 50;

/** @param {JobSummary} job @param {"cancel" | "pause" | "resume" | "retry"} action @param {() => unknown} [after] */
export function actionButton(job, action, after) {
  const applies = {
    cancel: !hasEnded(job.status),
    pause: !hasEnded(job.status),
    resume: job.status === "paused",
    retry: job.status === "failed" || job.status === "canceled",
  };
  const label = action[0].toUpperCase() + action.slice(1);
  return button(label, () => call("POST", `jobs/${job.job_id}/${action}`).then(after), applies[action]);
}

/** @param {object} body */
export function curlLine(body) {
  return `curl --cacert ca.pem -H "Authorization: Bearer $PACELINE_TOKEN" \\\n  ${location.origin}/api/create_job \\\n  -d ${quoted(JSON.stringify(body))}`;
}

/** @param {JobSummary[]} jobs */
export function jobTable(jobs) {
  const cells = (/** @type {JobSummary} */ job) => {
    const stuck = job.stuck_items.map(stuckItem).at(0);
    const remark = job.error ?? job.waiting_reason ?? stuck ?? `${job.task_type} · ${job.user}`;
    return [
      [
        h("a", { href: `#/jobs/${job.job_id}` }, jobName(job)),
        h("br"),
        h("span.soft", { title: remark }, remark),
      ],
      badge(job.status),
      h(
        "span.with-meter",
        {},
        meter(job.percent_complete / 100, job.status),
        job.items_total === null ? count(job.items_done) : `${Math.floor(job.percent_complete)}%`,
      ),
      job.eta_seconds
        ? `${duration(job.eta_seconds)} left`
        : duration(job.started_at ? job.elapsed_seconds : null),
      when(job.created_at),
      h("div.row", {}, actionButton(job, hasEnded(job.status) ? "retry" : "cancel")),
    ];
  };
  return h(
    "div.jobs",
    {},
    table(["Job", "Status", "Progress", ">Time", ">Created", "_Actions"], jobs, cells, (job) => job.job_id),
  );
}

/** @param {Scope} scope */
export function jobList(scope) {
  const filters = FILTERS.flatMap((name) =>
    scope.query.get(name) ? [[name, scope.query.get(name) ?? ""]] : [],
  );
  const path = `jobs?limit=${ROWS}&${cursorOf(scope)}&${new URLSearchParams(filters)}`;
  const page = resource(scope, () => /** @type {Promise<Page<JobSummary>>} */ (get(path, scope.signal)));
  let isStale = false;
  let ticks = 0;
  // Rows change in place at any time, but none comes or goes under the pointer.
  const renew = () => {
    if (!isStale || document.querySelector(".jobs tbody:hover")) return;
    isStale = false;
    page.refresh();
  };
  scope.onJobs((changed, more) => {
    const rows = page.value?.items ?? [];
    for (const job of changed) {
      const place = rows.findIndex((row) => row.job_id === job.job_id);
      const belongs = filters.every(([name, value]) => Reflect.get(job, name) === value);
      if (place >= 0) rows[place] = job;
      isStale ||=
        place >= 0
          ? !belongs
          : belongs && (rows.length < ROWS || job.created_at >= rows[ROWS - 1].created_at);
    }
    isStale ||= more;
    renew();
    scope.redraw();
  });
  scope.onTick(() => {
    // Why a job waits, and whether an item of it is stuck, can change without the job changing.
    const mayChange = (/** @type {JobSummary} */ job) => job.waiting_reason || job.running_chunks > 0;
    isStale ||= ++ticks % 5 === 0 && Boolean(page.value?.items.some(mayChange));
    renew();
  });
  return () => {
    const title = filters.length ? `Jobs: ${filters.map(([, value]) => value).join(", ")}` : "Jobs";
    const beside = filters.length
      ? h("a", { href: "#/" }, "Show all")
      : h("a.button.primary", { href: "#/new" }, "New job");
    if (!page.value) return page.refusal && notice("failed", page.refusal.message);
    const { items, next } = page.value;
    const none = filters.length
      ? h("p.soft", {}, "There are none.")
      : [
          h("p", {}, "There are no jobs yet. Create one here, or from a shell:"),
          command("paceline run pi --points 1e11"),
        ];
    return card([title, beside], items.length ? jobTable(items) : none, pager(scope, next));
  };
}
