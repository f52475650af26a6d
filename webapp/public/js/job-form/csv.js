// The CSV whose rows are a job's items.

import { h } from "../dom.js";
import { field } from "../parts.js";
import { uploadFile } from "../transfer.js";

/** @param {unknown} uploadId */
const jobFields = (uploadId) => ({ items_file: { upload_id: uploadId }, columns: true });

/** @param {Scope} scope */
export function csvFile(scope) {
  /** @type {File | undefined} */
  let file;
  /** So that a form that was refused does not send its file again. @type {WeakMap<File, string>} */
  const uploadIds = new WeakMap();

  const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) => {
    file = target.files?.[0];
    scope.redraw();
  };

  return {
    isChosen: () => file !== undefined,

    /** Uploads the file, if there is one, and gives the job's fields. */
    async upload() {
      const chosen = file;
      if (!chosen) return {};
      if (!uploadIds.has(chosen)) uploadIds.set(chosen, await uploadFile(chosen, "columns", scope.signal));
      return jobFields(uploadIds.get(chosen));
    },

    /** The fields for the `curl` line. */
    example: () => (file ? jobFields("UPLOAD_ID") : {}),

    exampleNote: () =>
      file && h("p.soft", {}, "First send the CSV to POST /api/uploads, which gives its UPLOAD_ID."),

    /** @param {string} label @param {{hint?: string, fault?: string}} notes */
    input: (label, notes) =>
      field(label, h("input", { type: "file", name: "columns", onchange }), { ...notes, isWide: true }),
  };
}
