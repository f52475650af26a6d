// Turns the texts of the form's inputs into the body of a request, and an earlier job into such texts.

import { Refusal } from "../api.js";
import { quoted } from "../format.js";
import { alternativeLine, exactSize, parseAlternative } from "../needs.js";
import { parseProduct, productLines } from "../product.js";
import { RESOURCE_NAMES } from "./fields.js";

/** @import { Field, Kind } from "./fields.js" */

/** Any of these inputs takes the place of the range. */
const RANGE_REPLACERS = ["items", "product", "columns", "items_from", "transfer", "open"];
/** A job that is like another can change these, but cannot do without them. */
const LASTING_FIELDS = ["resources", "max_running", "max_starts_per_second"];

/** @param {string} field @param {string} detail @returns {never} */
function refuse(field, detail) {
  throw new Refusal(422, { field, detail });
}

/** What is not a number goes as it is, for the scheduler to explain. @param {Kind} kind @param {string} text @returns {unknown} */
function parse(kind, text) {
  if (kind === "number") return Number.isFinite(Number(text)) ? Number(text) : text;
  if (kind === "numbers")
    return text
      .split(/[\s,]+/)
      .filter(Boolean)
      .map((word) => parse("number", word));
  if (kind === "product") return parseProduct(text);
  if (kind === "list" || kind === "lines")
    return text.split(kind === "list" ? /\s*,\s*/ : "\n").filter(Boolean);
  if (kind !== "range") return kind === "flag" || text;
  const [end, start = "0"] = text.split("..").reverse();
  return { start: parse("number", start), end: parse("number", end) };
}

/** The text in a field for a value of an earlier job. @param {Kind} kind @param {Json} value */
function unparse(kind, value) {
  if (kind === "csv") return "";
  if (kind === "product") return productLines(value ?? {});
  if (!Array.isArray(value))
    return kind === "range" && value
      ? `${value.start}..${value.end}`
      : value === false
        ? ""
        : String(value ?? "");
  return kind === "long"
    ? value.map((word) => (/^[\w{}./=-]+$/.test(word) ? word : quoted(word))).join(" ")
    : value.join(kind === "lines" ? "\n" : ", ");
}

/** Puts `resources` in the place of the inputs that make it up. @param {Record<string, Json>} inputs */
function withResources({ cpus, memory, gpus, alternatives = [], ...fields }) {
  const first = { cpus, memory, gpus };
  const resources = alternatives.filter((/** @type {string} */ line) => line.trim()).map(parseAlternative);
  if (Object.values(first).some((value) => value !== undefined)) resources.unshift(first);
  if (resources.length === 0) return fields;
  return { ...fields, resources: resources.length === 1 ? resources[0] : resources };
}

/** Refuses what cannot work before anything is uploaded. @param {Record<string, string>} values @param {boolean} hasFiles */
export function checkItemSource(values, hasFiles) {
  const hasItems = Boolean(values.items.trim());
  const hasParent = Boolean(values.items_from.trim());
  if (hasItems && values.transfer)
    refuse("items", "With transfer the files are the items, so leave this empty.");
  if (hasParent && hasItems) refuse("items_from", "Give a job or a list of items, not both.");
  if (hasParent && hasFiles) refuse("items_from", "Give a job or choose files, not both.");
  const sources = ["items", "product", "columns", "items_from", "transfer"].filter((name) =>
    values[name].trim(),
  );
  const clashing = sources.find((name) => name === "product" || name === "columns");
  if (clashing && sources.length > 1) refuse(clashing, "The items can come from only one of the inputs.");
  const hasOtherFiles = hasParent || values.like.trim() || values.open;
  if (values.transfer && !hasFiles && !hasOtherFiles)
    refuse("files", "Choose files or a folder, or give a job whose returned files are the items.");
}

/** The input that a refused field came from. @param {string} field @param {Record<string, string>} values */
export function inputOf(field, values) {
  const [name, ...inner] = field.split(/[.[\]]+/);
  if (name === "items" && values.transfer && !values.items.trim()) return "files";
  if (name === "items_file") return "columns";
  if (name !== "resources") return name;
  const hasFirst = RESOURCE_NAMES.some((resource) => values[resource]?.trim());
  const isInFirst = hasFirst && !(Number(inner[0]) > 0);
  return (isInFirst && inner.find((part) => RESOURCE_NAMES.includes(part))) || "alternatives";
}

/** The texts of the inputs for an earlier job's needs and limits. @param {JobSummary} job */
function needsAndLimitsOf(job) {
  const [first, ...others] = job.resources;
  return {
    cpus: String(first?.cpus ?? ""),
    memory: first?.memory ? exactSize(first.memory) : "",
    gpus: String(first?.gpus ?? ""),
    alternatives: others.map(alternativeLine).join("\n"),
    max_running: String(job.max_running ?? ""),
    max_starts_per_second: String(job.max_starts_per_second ?? ""),
  };
}

/** The texts of these inputs for an earlier job. @param {Field[]} fields @param {JobStatus} job @returns {Record<string, string>} */
export function valuesOf(fields, job) {
  const texts = fields.map(([name, , kind]) => [name, unparse(kind, job.params[name])]);
  return { ...Object.fromEntries(texts), ...needsAndLimitsOf(job) };
}

/** The fields that the inputs give, without any files. @param {Field[]} fields @param {Record<string, string>} values @returns {Record<string, Json>} */
export function bodyOf(fields, values) {
  const isRangeReplaced = RANGE_REPLACERS.some((name) => values[name]?.trim());
  const given = fields.filter(([name]) => values[name]?.trim() && !(name === "range" && isRangeReplaced));
  const parsed = given.map(([name, , kind]) => [name, parse(kind, values[name].trim())]);
  return withResources(Object.fromEntries(parsed));
}

/**
 * What a job must say to differ from the job that it is like. The form shows some fields only roughly, so
 * those that are unchanged are left to the scheduler.
 * @param {Field[]} fields @param {Record<string, string>} earlierValues @param {Record<string, string>} values
 */
export function changesFrom(fields, earlierValues, values) {
  // A product from another client may have values that no line can give, so it is compared as text.
  const hasSameProduct = values.product === earlierValues.product;
  const earlier = bodyOf(fields, { ...earlierValues, product: "" });
  const body = bodyOf(fields, hasSameProduct ? { ...values, product: "" } : values);
  /** @type {Record<string, Json>} */
  const changes = hasSameProduct ? {} : { product: null };
  for (const name of Object.keys({ ...earlier, ...body })) {
    if (JSON.stringify(body[name]) === JSON.stringify(earlier[name])) continue;
    if (body[name] === undefined && LASTING_FIELDS.includes(name))
      refuse("like", `A job that is like another keeps its ${name}. Give a value, or leave this empty.`);
    changes[name] = body[name] ?? null;
  }
  // The scheduler takes either of these to say all about when the job stops.
  if ("keep_going" in changes || "max_failures" in changes) {
    changes.keep_going = body.keep_going ?? false;
    changes.max_failures = body.max_failures;
  }
  return changes;
}
