// The files that are chosen for a `transfer` job, and their upload.

import { Refusal, send } from "./api.js";
import { h } from "./dom.js";
import { bytes, count, some } from "./format.js";
import { field } from "./parts.js";

const UPLOADS_AT_ONCE = 4;
/** The scheduler takes no more in one request. */
const MAX_FILES = 100_000;
/** How many files the `curl` line names. */
const IN_EXAMPLE = 3;

/** A file of a chosen folder keeps its path, which starts with that folder's name. @param {File} file */
const pathOf = (file) => file.webkitRelativePath || file.name;
/** @param {File[]} files */
const sizeOf = (files) => files.reduce((sum, file) => sum + file.size, 0);

/** A job's `items` and `files`, with each file as an item. @param {File[]} files @param {(file: File) => unknown} idOf */
function jobFields(files, idOf) {
  const entries = files.map((file) => [
    pathOf(file),
    { upload_id: idOf(file), modified: Math.max(Math.floor(file.lastModified / 1000), 0) },
  ]);
  return { items: files.map(pathOf), files: Object.fromEntries(entries) };
}

/** Gives the upload's id. A fault is put down to the input `field`. @param {File} file @param {string} field @param {AbortSignal} signal @returns {Promise<string>} */
export async function uploadFile(file, field, signal) {
  try {
    const reply = await send("uploads?keep=false", { method: "POST", body: file, signal });
    return (await reply.json()).upload_id;
  } catch (error) {
    const isRefusal = error instanceof Refusal;
    const cause = isRefusal
      ? error.message
      : "the connection broke, or the file has changed since it was chosen";
    const detail = `${pathOf(file)} was not uploaded: ${cause}`;
    throw new Refusal(isRefusal ? error.status : 502, { detail, field });
  }
}

/** @param {Scope} scope */
export function transferFiles(scope) {
  /** What each of the two inputs holds. @type {Record<string, File[]>} */
  const inputs = { files: [], folder: [] };
  /** So that a form that was refused does not send its files again. @type {WeakMap<File, string>} */
  const uploadIds = new WeakMap();
  /** @type {{files: File[], done: number, doneBytes: number} | undefined} */
  let progress;

  const chosen = () => [...inputs.files, ...inputs.folder];

  return {
    chosen,

    clear() {
      inputs.files = [];
      inputs.folder = [];
    },

    /** Uploads what is missing, and gives the job's fields. The first error stops the other uploads. */
    async upload() {
      const files = chosen();
      if (files.length > MAX_FILES) {
        const detail = `The page sends at most ${count(MAX_FILES)} files. For more, use the command line.`;
        throw new Refusal(413, { detail, field: "files" });
      }
      const ended = new AbortController();
      const signal = AbortSignal.any([scope.signal, ended.signal]);
      const state = { files, done: 0, doneBytes: 0 };
      const queue = files.values();
      const drain = async () => {
        for (const file of queue) {
          if (!uploadIds.has(file)) uploadIds.set(file, await uploadFile(file, "files", signal));
          state.done += 1;
          state.doneBytes += file.size;
          scope.redraw();
        }
      };
      progress = state;
      try {
        await Promise.all(Array.from({ length: UPLOADS_AT_ONCE }, drain));
      } finally {
        ended.abort();
        progress = undefined;
      }
      return jobFields(files, (file) => uploadIds.get(file));
    },

    /** The fields for the `curl` line. */
    example: () => (chosen().length > 0 ? jobFields(chosen().slice(0, IN_EXAMPLE), () => "UPLOAD_ID") : {}),

    exampleNote: () =>
      chosen().length > 0 &&
      h(
        "p.soft",
        {},
        "First send each file to POST /api/uploads, which gives its UPLOAD_ID.",
        chosen().length > IN_EXAMPLE && ` Only the first ${IN_EXAMPLE} files are shown.`,
      ),

    progress: () =>
      progress &&
      h(
        "span.soft",
        {},
        `Uploaded ${count(progress.done)} of ${some(progress.files.length, "file")}, `,
        `${bytes(progress.doneBytes)} of ${bytes(sizeOf(progress.files))}. Keep this page open.`,
      ),

    /** @param {string} [fault] */
    inputs(fault) {
      const input = (/** @type {string} */ name, /** @type {Attributes} */ attributes) => {
        const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) => {
          inputs[name] = [...(target.files ?? [])];
          inputs[name].sort((one, other) => (pathOf(one) < pathOf(other) ? -1 : 1));
          scope.redraw();
        };
        return h("input", { type: "file", name, onchange, ...attributes });
      };
      const hint = (/** @type {File[]} */ files, /** @type {string} */ otherwise) =>
        files.length > 0 ? `${some(files.length, "item")}, ${bytes(sizeOf(files))}` : otherwise;
      return [
        field("Files", input("files", { multiple: true }), {
          hint: hint(inputs.files, "Each is an item, and goes only to the worker that runs it"),
          fault,
          isWide: true,
        }),
        field("Folder", input("folder", { webkitdirectory: true }), {
          hint: hint(inputs.folder, "Each file in it is an item"),
          isWide: true,
        }),
      ];
    },
  };
}
