// Numbers, times and names, for people.

import { now } from "./live.js";

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const dated = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });

/** @param {number} number @param {number} step @param {string[]} units */
function scaled(number, step, units) {
  const power = Math.min(
    Math.max(Math.floor(Math.log(number * 1.0005) / Math.log(step)), 0),
    units.length - 1,
  );
  const value = number / step ** power;
  return `${value >= 1000 ? Math.round(value) : Number(value.toPrecision(3))}${units[power]}`;
}

/** @param {number} number */
export const short = (number) => scaled(number, 1000, ["", "k", "M", "G", "T", "P"]);
/** Exact while that is easy to read. @param {number} number */
export const count = (number) => (number < 1e7 ? whole.format(number) : short(number));
/** @param {number} number */
export const bytes = (number) => scaled(number, 1024, [" B", " KiB", " MiB", " GiB", " TiB", " PiB"]);
/** @param {number | null | undefined} perSecond */
export const rate = (perSecond) => (perSecond ? `${short(perSecond)}/s` : "–");
/** @param {number} number @param {string} noun */
export const some = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number | null | undefined} seconds */
export function duration(seconds) {
  if (seconds === null || seconds === undefined) return "–";
  if (seconds < 0.9995) return `${Math.round(Math.max(seconds, 0) * 1000)} ms`;
  if (seconds < 59.5) return `${seconds.toFixed(seconds < 9.95 ? 1 : 0)} s`;
  const minutes = Math.floor(Math.round(seconds) / 60);
  if (minutes < 60) return `${minutes} min ${Math.round(seconds) % 60} s`;
  return minutes < 2880
    ? `${Math.floor(minutes / 60)} h ${minutes % 60} min`
    : `${count(minutes / 1440)} days`;
}

/** @param {string | number} time */
export const date = (time) => dated.format(new Date(time));

/** As in "3 min ago" or "in 2 h". @param {string} time */
export function relative(time) {
  const seconds = (Date.parse(time) - now()) / 1000;
  const size = Math.abs(seconds);
  if (size < 2) return "now";
  const [unit, length] =
    size < 60 ? ["s", 1] : size < 3600 ? ["min", 60] : size < 172_800 ? ["h", 3600] : ["days", 86_400];
  const text = `${count(Math.floor(size / length))} ${unit}`;
  return seconds < 0 ? `${text} ago` : `in ${text}`;
}

/** @param {Name} name */
export function text(name) {
  if (typeof name === "string") return name;
  return new TextDecoder().decode(Uint8Array.from(atob(name.base64), (byte) => byte.charCodeAt(0)));
}

/** The end of a UUID is what tells it from others of its time. @param {string} id */
export const shortId = (id) => (/^[\da-f-]{36}$/.test(id) ? id.slice(-8) : id);
/** @param {JobSummary} job */
export const jobName = (job) => job.name ?? `${job.task_type} ${shortId(job.job_id)}`;
/** @param {Status} status */
export const hasEnded = (status) => ["finished", "failed", "canceled"].includes(status);
/** @param {string} word */
export const quoted = (word) => `'${word.replaceAll("'", "'\\''")}'`;
