// Cuts a walk's tables down to what the page has room for, so that each still adds up to the total.

/** @typedef {{files: number, bytes: number, disk_bytes: number}} Usage */
/** @typedef {Usage & {label: string}} Row */

/** What is left of a whole without some parts of it. @param {Usage} whole @param {Usage[]} parts @returns {Usage} */
export function without(whole, parts) {
  const left = (/** @type {keyof Usage} */ field) =>
    Math.max(0, whole[field] - parts.reduce((sum, part) => sum + part[field], 0));
  return { files: left("files"), bytes: left("bytes"), disk_bytes: left("disk_bytes") };
}

/**
 * The field that charts go by. It is the space on disk, which a sparse file cannot distort, unless the
 * file system reports none.
 * @param {Usage} total @returns {"bytes" | "disk_bytes"}
 */
export const measureOf = (total) => (total.disk_bytes > 0 ? "disk_bytes" : "bytes");

/** The rows that take the most space. @template {Usage} T @param {T[]} rows @param {number} most */
export function largest(rows, most) {
  const sorted = [...rows].sort((a, b) => b.disk_bytes - a.disk_bytes || b.bytes - a.bytes);
  return sorted.slice(0, most);
}

/** Adds rows for the files that have none, and for what is no file. @param {Json} report @param {Row[]} rows @returns {Row[]} */
export function completed(report, rows) {
  const notFiles = without(report, report.by_size);
  const all = [
    ...rows,
    { ...without(report, [...rows, notFiles]), label: "(the rest)" },
    { ...notFiles, label: "(directories and links)" },
  ];
  return all.filter((row) => row.files || row.bytes || row.disk_bytes);
}
