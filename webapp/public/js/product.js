// A job's `product`, as lines of NAME=VALUES.

import { Refusal } from "./api.js";
import { text } from "./format.js";

/** A comma that has no backslash before it. */
const SEPARATOR = /(?<!\\),/;

/** @param {string} detail */
const refusal = (detail) => new Refusal(422, { field: "product", detail });

/** Whether there are numbers on both sides of a `..`. A path such as `../data` has none. @param {string} value */
function isRange(value) {
  const parts = value.split("..");
  return parts.length > 1 && parts.every((part) => part.trim() !== "" && Number.isFinite(Number(part)));
}

/** @param {string} values */
function parseValues(values) {
  if (isRange(values)) {
    const bounds = values.split("..").map(Number);
    if (bounds.length > 2 || !bounds.every(Number.isInteger))
      throw refusal(`${values} is not a range of whole numbers, such as 0..10.`);
    return { start: bounds[0], end: bounds[1] };
  }
  const list = values.split(SEPARATOR).map((value) => value.trim().replaceAll("\\,", ","));
  const range = list.find(isRange);
  if (range) throw refusal(`${range} is a range, which cannot be part of a list.`);
  return list;
}

/** Reads lines such as `lr=0.1,0.01` and `seed=0..10`, and keeps their order. @param {string} lines */
export function parseProduct(lines) {
  const product = new Map();
  for (const line of lines.split("\n").filter((line) => line.trim())) {
    const [before, ...after] = line.split("=");
    const name = before.trim();
    const values = after.join("=").trim();
    if (!name || !values) throw refusal(`"${line}" is not NAME=VALUES, such as lr=0.1,0.01 or seed=0..10.`);
    // An object puts such names first, which would change the order of the items.
    if (/^\d+$/.test(name)) throw refusal(`${name} is a number. Use a word as the name.`);
    if (product.has(name)) throw refusal(`${name} is there twice. Give all its values on one line.`);
    product.set(name, parseValues(values));
  }
  return Object.fromEntries(product);
}

/** The lines that `parseProduct` reads. @param {Record<string, Name[] | {start: number, end: number}>} product */
export function productLines(product) {
  const lines = Object.entries(product).map(([name, values]) => {
    if (!Array.isArray(values)) return `${name}=${values.start}..${values.end}`;
    return `${name}=${values.map((value) => text(value).replaceAll(",", "\\,")).join(",")}`;
  });
  return lines.join("\n");
}
