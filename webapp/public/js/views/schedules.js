// Schedules, with their next runs.

import { call, get, resource } from "../api.js";
import { h } from "../dom.js";
import { date, shortId, some } from "../format.js";
import { now } from "../live.js";
import {
  attempt,
  badge,
  button,
  card,
  command,
  cursorOf,
  heading,
  pager,
  pending,
  table,
  when,
} from "../parts.js";

/** @type {View} */
export function schedules(scope) {
  const page = resource(
    scope,
    () =>
      /** @type {Promise<Page<Schedule>>} */ (get(`schedules?limit=100&${cursorOf(scope)}`, scope.signal)),
  );
  /** The times to come of the schedules that have been opened, by id. @type {Map<string, string[]>} */
  const previews = new Map();
  let ticks = 0;
  scope.onTick(() => {
    const isDue = page.value?.items.some(
      ({ next_run_at }) => next_run_at && Date.parse(next_run_at) <= now(),
    );
    if (isDue || ++ticks % 5 === 0) page.refresh();
  });

  const cells = (/** @type {Schedule} */ schedule) => {
    const {
      schedule_id: id,
      cron,
      timezone,
      paused,
      next_run_at,
      last_run_at,
      last_error,
      job,
      pipeline,
    } = schedule;
    const name = schedule.name ?? `Schedule ${shortId(id)}`;
    const preview = async () => {
      previews.set(id, (await get(`schedules/preview?${new URLSearchParams({ cron, timezone })}`)).times);
      scope.redraw();
    };
    const change = (/** @type {string} */ method, action = "") =>
      call(method, `schedules/${id}${action}`).then(page.refresh);
    return [
      [
        h("a", { href: `#/?schedule_id=${id}` }, name),
        h(
          "small",
          {},
          `${job ? (job.task_type ?? "pi") : some(pipeline.jobs.length, "job")} · ${schedule.user}`,
        ),
      ],
      [h("code", {}, cron), h("small", {}, timezone)],
      next_run_at
        ? h(
            "details",
            { ontoggle: () => attempt(preview) },
            h("summary", {}, when(next_run_at)),
            previews.get(id)?.map((time) => h("small", {}, date(time))),
          )
        : badge("paused"),
      last_error ? h("span.notice.failed", {}, last_error) : last_run_at ? when(last_run_at) : "–",
      h(
        "div.row",
        {},
        button(paused ? "Resume" : "Pause", () => change("POST", paused ? "/resume" : "/pause")),
        button("Delete", () => confirm(`Delete ${name}?`) && change("DELETE")),
      ),
    ];
  };

  return () => {
    if (!page.value) return pending(page);
    const { items, next } = page.value;
    return [
      heading("Schedules"),
      items.length > 0 &&
        h(
          "div.card.stack",
          {},
          table(
            ["*Schedule", "Cron", "Next runs", "*Last run", "_Actions"],
            items,
            cells,
            (row) => row.schedule_id,
          ),
          pager(scope, next),
        ),
      card(
        "Add a schedule",
        command("paceline schedule add '0 9 * * mon-fri' pipeline.yaml --timezone Europe/Paris"),
      ),
    ];
  };
}
