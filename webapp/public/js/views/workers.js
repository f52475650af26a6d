// The workers: how fast each is, what it runs, and when it was last heard from.

import { call, get, resource } from "../api.js";
import { h } from "../dom.js";
import { bytes, count, rate, shortId, some } from "../format.js";
import { live } from "../live.js";
import {
  badge,
  button,
  card,
  cursorOf,
  heading,
  meter,
  pager,
  pending,
  table,
  when,
  workerCommand,
} from "../parts.js";

/** @param {WorkerInfo["set_aside"][number]} entry */
function setAside({ job_id: id, reason }) {
  return h(
    "div",
    {},
    "Set aside for ",
    h("a", { href: `#/jobs/${id}` }, shortId(id)),
    h("small", {}, reason),
  );
}

/** @param {WorkerInfo} worker */
function memory({ memory_bytes: total, busy_memory_bytes: busy }) {
  return total ? `${busy ? bytes(busy) : 0}/${bytes(total)}` : "–";
}

/** @param {WorkerInfo} worker */
function gpus({ gpus: devices, busy_gpus: busy }) {
  return devices.length > 0 ? h("span", { title: devices.join(", ") }, `${busy}/${devices.length}`) : "–";
}

/** @type {View} */
export function workers(scope) {
  const page = resource(
    scope,
    () =>
      /** @type {Promise<Page<WorkerInfo>>} */ (get(`workers?limit=100&${cursorOf(scope)}`, scope.signal)),
  );
  scope.onTick(page.refresh);

  const cells = (/** @type {WorkerInfo} */ worker) => {
    const action = worker.state === "draining" ? "resume" : "drain";
    const jobs = [...new Set(worker.chunks.map((chunk) => chunk.job_id))].slice(0, 3);
    const ofJob = (/** @type {string} */ id) => {
      const held = worker.chunks.filter((chunk) => chunk.job_id === id);
      const items = held.reduce((sum, chunk) => sum + chunk.end - chunk.start, 0);
      return h(
        "div",
        {},
        h("a", { href: `#/jobs/${id}` }, shortId(id)),
        h("span.soft", {}, ` ${some(held.length, "chunk")}, ${some(items, "item")}`),
      );
    };
    return [
      [
        h("b", {}, worker.name),
        h("small", {}, [...worker.task_types, ...worker.labels.map((label) => `#${label}`)].join(", ")),
      ],
      badge(worker.state),
      h(
        "span.with-meter",
        {},
        meter(worker.busy_slots / worker.slots),
        `${worker.busy_slots}/${worker.slots}`,
      ),
      memory(worker),
      gpus(worker),
      Object.entries(worker.rates).map(([type, perSecond]) =>
        h("div", {}, h("span.soft", {}, `${type} `), rate(perSecond)),
      ),
      [...jobs.map(ofJob), ...worker.set_aside.slice(0, 3).map(setAside)],
      when(worker.last_seen_at),
      scope.isAdmin &&
        h(
          "div.row",
          {},
          button(
            action === "drain" ? "Drain" : "Resume",
            () => call("POST", `workers/${worker.worker_id}/${action}`).then(page.refresh),
            worker.state !== "lost",
          ),
        ),
    ];
  };

  return () => {
    if (!page.value) return pending(page);
    const { items, next } = page.value;
    const headings = [
      "*Worker",
      "State",
      "Slots",
      ">Memory",
      ">GPUs",
      "Speed of a slot",
      "Running",
      ">Last contact",
      "_Actions",
    ];
    return [
      heading(
        "Workers",
        live.stats &&
          h("span.soft", {}, `${count(live.stats.workers)} present, with ${some(live.stats.slots, "slot")}`),
      ),
      items.length > 0 &&
        h(
          "div.card.stack.steady",
          {},
          table(headings, items, cells, (worker) => worker.worker_id),
          pager(scope, next),
        ),
      card(
        "Add a worker",
        h("p", {}, "Run this on the machine, with the worker.token from the scheduler's data folder:"),
        workerCommand(),
      ),
    ];
  };
}
