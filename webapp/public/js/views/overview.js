// The fleet at a glance: counts that filter the list of jobs, throughput, shares and alerts.

import { ceiling, chart, filled } from "../chart.js";
import { h } from "../dom.js";
import { count, duration, rate, short, some } from "../format.js";
import { jobList } from "../job-list.js";
import { live } from "../live.js";
import { bars, card, heading, pending, when, workerCommand } from "../parts.js";

/** Chunks end in bursts, so rates are shown as the mean of this many seconds. */
const SMOOTHING = 6;

/** @type {View} */
export function overview(scope) {
  const list = jobList(scope);
  return () => {
    const { stats } = live;
    if (!stats) return pending({});
    return [
      heading(
        "Overview",
        h(
          "span.soft",
          {},
          `${some(stats.workers, "worker")} · ${count(stats.busy_slots)} of ${some(stats.slots, "slot")} busy`,
        ),
      ),
      tiles(stats, scope.query.get("status")),
      stats.workers === 0 &&
        card(
          "No worker is connected",
          h("p", {}, "Run this on each machine, with the worker.token from the scheduler's data folder:"),
          workerCommand(),
        ),
      h("div.columns", {}, slots(stats), throughput(stats), card("Shares", shares(stats))),
      list(),
      stats.alerts.length > 0 && card("Alerts", h("ul.list", { tabindex: 0 }, stats.alerts.map(alert))),
    ];
  };
}

/** @param {Stats} stats @param {string | null} chosen */
function tiles(stats, chosen) {
  const tile = (/** @type {[string, number]} */ [status, number]) =>
    h(
      "a.card",
      {
        class: status,
        href: status === chosen ? "#/" : `#/?status=${status}`,
        "aria-current": status === chosen && "true",
      },
      h("b", { class: !number && "none" }, number < 1e5 ? count(number) : short(number)),
      status,
    );
  return h("nav.tiles", { "aria-label": "Jobs by status" }, Object.entries(stats.jobs).map(tile));
}

/** What the two charts share: an axis of seconds before now. @param {Stats} stats */
function lately({ history }) {
  const span = history.length > 120 ? 300 : history.length > 60 ? 120 : 60;
  const xText = (/** @type {number} */ x) => (x ? `${x % 60 ? `${-x} s` : `${-x / 60} min`} ago` : "now");
  return { x: /** @type {[number, number]} */ ([-span, 0]), xText, yText: short, isLow: true };
}

/** @param {number[]} values */
const upToNow = (values) => values.map((value, index) => [index + 1 - values.length, value]);

/** @param {Stats} stats */
function slots(stats) {
  const all = stats.history.map((sample) => sample.slots);
  const shapes = [
    ...filled(upToNow(stats.history.map((sample) => sample.busy_slots))),
    { kind: /** @type {const} */ ("mark"), points: upToNow(all) },
  ];
  const most = ceiling(Math.max(2, ...all));
  return card(
    ["Busy slots", h("span.soft", {}, `${short(stats.chunks_per_second)} chunks/s`)],
    chart({ ...lately(stats), label: "Busy slots over time", y: [0, most + (most % 2)], shapes }),
  );
}

/** Items of two types cannot be added, so it shows the type that has run for most of the time. @param {Stats} stats */
function throughput(stats) {
  const recent = stats.history.slice(-30).flatMap((sample) => Object.keys(sample.items_per_second));
  const names = recent.length
    ? recent
    : stats.history.flatMap((sample) => Object.keys(sample.items_per_second));
  const often = (/** @type {string} */ name) => names.filter((other) => other === name).length;
  const [type = ""] = [...new Set(names)].sort((a, b) => often(b) - often(a));
  const raw = stats.history.map((sample) => sample.items_per_second[type] ?? 0);
  const rates = raw.map(
    (_, index) =>
      raw.slice(Math.max(index + 1 - SMOOTHING, 0), index + 1).reduce((a, b) => a + b) / SMOOTHING,
  );
  return card(
    ["Throughput", h("span.soft", {}, type && `${type} items: ${rate(rates.at(-1))}`)],
    chart({
      ...lately(stats),
      label: "Items a second over time",
      y: [0, ceiling(Math.max(1, ...rates))],
      shapes: filled(upToNow(rates)),
    }),
  );
}

/** @param {Stats} stats */
function shares(stats) {
  const busiest = stats.users
    .toSorted((a, b) => b.busy_slots - a.busy_slots || b.slot_seconds - a.slot_seconds)
    .slice(0, 6);
  busiest.sort((a, b) => a.name.localeCompare(b.name));
  return bars(
    busiest.map((user) => [
      `${user.name} ×${user.weight}`,
      user.busy_slots,
      `${some(user.busy_slots, "slot")} · ${duration(user.slot_seconds)}`,
    ]),
    Math.max(stats.slots, 1),
  );
}

/** @param {Stats["alerts"][number]} alert */
function alert({ alert_id, message, time, job_id, kind }) {
  return h(
    "li.notice",
    { key: alert_id, class: kind === "job_failed" ? "failed" : "paused" },
    message,
    " · ",
    h("small", {}, when(time)),
    job_id && [" · ", h("a", { href: `#/jobs/${job_id}` }, "See the job")],
  );
}
