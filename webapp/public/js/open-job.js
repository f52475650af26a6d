// Adds items to an open job, and closes it.

import { call } from "./api.js";
import { h } from "./dom.js";
import { hasEnded, some } from "./format.js";
import { button, card, field, onSubmit } from "./parts.js";

/** Whether it waits for more items. Other command jobs lack a total only until they have read their list. @param {JobStatus} job */
export function isOpen({ task_type, status, items_total, params }) {
  const hasListToRead = params.items_from || params.items_file || params.reuse;
  return task_type === "command" && !hasListToRead && items_total === null && !hasEnded(status);
}

/** @param {Scope} scope @param {() => unknown} refresh */
export function moreItems(scope, refresh) {
  let lines = "";
  let hint = "One on each line";
  let isSending = false;

  const onsubmit = onSubmit(async () => {
    isSending = true;
    scope.redraw();
    try {
      const items = lines.split("\n").filter(Boolean);
      const added = await call("POST", `jobs/${scope.id}/items`, { items });
      lines = "";
      hint = `The job has ${some(added.items, "item")} now`;
    } finally {
      isSending = false;
      scope.redraw();
    }
  });
  const oninput = (/** @type {{target: HTMLTextAreaElement}} */ { target }) => {
    lines = target.value;
    scope.redraw();
  };
  const close = () => call("POST", `jobs/${scope.id}/close`).then(refresh);

  return (/** @type {JobStatus} */ job) => {
    // The program that made the job is still sending its lines.
    if (!isOpen(job) || job.params.parallel) return null;
    // Items that are typed but not yet added would be lost.
    const closeButton = button("Close job", close, !lines.trim());
    if (job.params.transfer) {
      const note = "Its items are files, so they come from the command line or from Python.";
      return card(["More items", closeButton], h("p.soft", {}, note));
    }
    const input = h("textarea", { name: "items", value: lines, oninput, readonly: isSending });
    const addButton = h("button", { disabled: isSending || !lines.trim() }, "Add items");
    return card(
      ["More items", closeButton],
      h("form.stack", { onsubmit }, field("Items to add", input, { hint }), h("div.row", {}, addButton)),
    );
  };
}
