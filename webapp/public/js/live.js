// The stream of events: it reconnects by itself, and rests while the tab is hidden.

import { Refusal, read, send } from "./api.js";

const SAMPLES = 300;
const ALERTS = 50;
const RETRY_MS = 1000;
/** The scheduler speaks each second, so after this long the connection is dead. */
const SILENCE_MS = 6000;

/** It sends `jobs`, `tick`, `change` and `refused`. */
export const events = new EventTarget();

export const live = {
  /** @type {Stats | undefined} */ stats: undefined,
  isLost: false,
  /** Aborted when the stream ends, for those who hold streams of their own. */
  connection: new AbortController(),
};

let skewMs = 0;
/** @type {ReturnType<typeof setTimeout> | undefined} */
let timer;

/** The time on the scheduler's clock, in milliseconds. */
export const now = () => Date.now() + skewMs;

/** @param {string} type @param {unknown} [detail] */
const tell = (type, detail) => events.dispatchEvent(new CustomEvent(type, { detail }));

export function disconnect() {
  clearTimeout(timer);
  live.connection.abort("rest");
}

export async function connect() {
  disconnect();
  if (document.hidden) return;
  const connection = new AbortController();
  live.connection = connection;
  const expect = () => {
    clearTimeout(timer);
    timer = setTimeout(() => connection.abort(), SILENCE_MS);
  };
  let unread = "";
  let isFirst = true;
  try {
    expect();
    await read(await send("events", { signal: connection.signal }), (text) => {
      expect();
      const blocks = (unread + text).split("\n\n");
      unread = blocks.pop() ?? "";
      for (const block of blocks) {
        const data = JSON.parse(block.slice(block.indexOf("data:") + 5));
        if (block.startsWith("event: error")) throw new Refusal(data.status, data);
        if (block.startsWith("event: stats")) takeStats(data, isFirst);
        else tell("jobs", data);
        isFirst = false;
      }
    });
  } catch (error) {
    if (error instanceof Refusal && error.status === 401) tell("refused");
  }
  if (connection.signal.reason === "rest") return;
  disconnect();
  live.isLost = true;
  tell("change");
  timer = setTimeout(connect, RETRY_MS);
}

/** @param {Stats} stats @param {boolean} isFirst */
function takeStats(stats, isFirst) {
  const before = isFirst ? undefined : live.stats;
  const latest = stats.history.at(-1);
  // A sample is up to a second old, so only a larger gap shows that the clocks differ.
  const gap = latest ? Date.parse(latest.time) - Date.now() : skewMs;
  if (Math.abs(gap - skewMs) > 2000) skewMs = gap;
  const history = [...(before?.history ?? []), ...stats.history].slice(-SAMPLES);
  live.stats = { ...stats, history, alerts: [...stats.alerts, ...(before?.alerts ?? [])].slice(0, ALERTS) };
  live.isLost = false;
  if (isFirst) tell("jobs", { items: [], more: true });
  if (latest || isFirst) tell("tick");
  tell("change");
}
