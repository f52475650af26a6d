// What a job needs, what limits it and what holds it up: in words, and as a form's text.

import { bytes, count, duration, some, text } from "./format.js";

/** As in "2 cpus, 4 GiB, 1 GPU". @param {Resources} resources */
function describe({ cpus, memory, gpus }) {
  const parts = [some(cpus, "cpu")];
  if (memory) parts.push(bytes(memory));
  if (gpus) parts.push(`${gpus} ${gpus > 1 ? "GPUs" : "GPU"}`);
  return parts.join(", ");
}

/** Only those that the job has, each with its label. @param {JobSummary} job */
export function needsAndLimits(job) {
  /** @type {[string, Child][]} */
  const pairs = [];
  if (job.resources.length > 0) pairs.push(["An item needs", job.resources.map(describe).join(" or ")]);
  if (job.learnt_memory_bytes) pairs.push(["Learnt memory", `${bytes(job.learnt_memory_bytes)} an item`]);
  if (job.max_running) pairs.push(["Most running", some(job.max_running, "chunk")]);
  if (job.max_starts_per_second) pairs.push(["Most starts", `${job.max_starts_per_second}/s`]);
  return pairs;
}

/** @param {StuckItem} stuck */
export function stuckItem({ index, item, worker_name, seconds }) {
  const name = item === null ? `at index ${count(index)}` : text(item);
  return `item ${name} has run for ${duration(seconds)} on ${worker_name}`;
}

/** Reads a line such as `gpus=1,cpus=2`. What is wrong in it is left for the scheduler to explain. @param {string} line */
export function parseAlternative(line) {
  const settings = line.split(",").map((setting) => {
    const [name, ...rest] = setting.split("=");
    const value = rest.join("=").trim();
    const isNumber = value !== "" && Number.isFinite(Number(value));
    return [name.trim(), isNumber ? Number(value) : value];
  });
  return Object.fromEntries(settings);
}

/** A size as a form takes it, with no byte lost. @param {number} size */
export function exactSize(size) {
  if (size % 2 ** 30 === 0) return `${size / 2 ** 30}GiB`;
  if (size % 2 ** 20 === 0) return `${size / 2 ** 20}MiB`;
  return String(size);
}

/** The line that `parseAlternative` reads. @param {Resources} resources */
export function alternativeLine({ cpus, memory, gpus }) {
  const settings = [`cpus=${cpus}`];
  if (memory) settings.push(`memory=${exactSize(memory)}`);
  if (gpus) settings.push(`gpus=${gpus}`);
  return settings.join(",");
}
