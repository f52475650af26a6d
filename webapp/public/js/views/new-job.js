// A form for each task type, with the request that it stands for.

import { call, get, Refusal, resource } from "../api.js";
import { h } from "../dom.js";
import { hasEnded, jobName } from "../format.js";
import { bodyOf, changesFrom, checkItemSource, inputOf, valuesOf } from "../job-form/body.js";
import { csvFile } from "../job-form/csv.js";
import {
  ANY_JOB,
  EACH_ITEM,
  EARLIER_JOB,
  FAILURES,
  FOR_ADMIN,
  FORMS,
  RESOURCE_NAMES,
} from "../job-form/fields.js";
import { curlLine } from "../job-list.js";
import { card, command, field, heading, notice, onSubmit, pending } from "../parts.js";
import { transferFiles } from "../transfer.js";

/** @import { Field } from "../job-form/fields.js" */

/** The further groups of inputs of a command job, by their headings. */
const COMMAND_GROUPS = { Failures: FAILURES, "An earlier job": EARLIER_JOB, "Each item": EACH_ITEM };

/** @type {View} */
export function newJob(scope) {
  const asked = scope.query.get("type") ?? "";
  const type = Object.hasOwn(FORMS, asked) ? asked : "pi";
  const groups = type === "command" ? COMMAND_GROUPS : {};
  const anyJob = scope.isAdmin ? [...ANY_JOB, ...FOR_ADMIN] : ANY_JOB;
  /** @type {Field[]} */
  const fields = [...FORMS[type].fields, ...Object.values(groups).flat(), ...anyJob];
  const from = scope.query.get("from");
  const values = Object.fromEntries(fields.map(([name, , , initial]) => [name, initial ?? ""]));
  const transfer = transferFiles(scope);
  const csv = csvFile(scope);
  /** What the inputs held when they were filled from the job in `from`. @type {Record<string, string>} */
  let modelValues = {};
  let replaced = "";
  let isCreating = false;
  /** @type {Refusal | undefined} */
  let refusal;
  const replaceable = resource(scope, async () => {
    const running = /** @type {JobSummary[]} */ ((await get("jobs?limit=100", scope.signal)).items);
    const model = from
      ? /** @type {JobStatus} */ (await get(`jobs/${encodeURIComponent(from)}`, scope.signal))
      : undefined;
    if (model) {
      fillFrom(model);
      replaced = hasEnded(model.status) ? "" : model.job_id;
    }
    return [...(model ? [model] : []), ...running.filter((job) => job.job_id !== from)].filter(
      (job) => !hasEnded(job.status),
    );
  });

  /** @param {JobStatus} model */
  function fillFrom(model) {
    if (type !== "command") {
      Object.assign(values, valuesOf(FORMS[type].fields, model));
      return;
    }
    modelValues = valuesOf([...FORMS[type].fields, ...FAILURES], model);
    clearExamples();
    Object.assign(values, modelValues, { like: model.job_id, reuse: scope.query.get("reuse") ?? "" });
  }

  /** The texts that the form starts with would otherwise override those of the job in `like`. */
  function clearExamples() {
    for (const [name, , , initial] of fields) {
      if (values[name] === initial) values[name] = "";
    }
  }

  /** The inputs' texts, with a mark for a chosen CSV. */
  const texts = () => ({ ...values, columns: csv.isChosen() ? "chosen" : "" });
  /** It throws a `Refusal` for an input that cannot be read. */
  const body = () => {
    const isLikeModel = values.like?.trim() === from;
    return {
      task_type: type,
      ...(isLikeModel ? changesFrom(fields, modelValues, texts()) : bodyOf(fields, texts())),
    };
  };
  const isAbout = (/** @type {string} */ name) =>
    inputOf(refusal?.field ?? "", values) === name ||
    Boolean(refusal?.message.includes(`missing field \`${name}\``));
  /** The input that shows the refusal, if one does. */
  const faultyInput = () =>
    [...fields.map(([name]) => name), ...(values.transfer ? ["files"] : [])].find(isAbout);
  const onsubmit = onSubmit(async () => {
    if (isCreating) return;
    isCreating = true;
    refusal = undefined;
    scope.redraw();
    try {
      const hasFiles = transfer.chosen().length > 0;
      if (type === "command") checkItemSource(texts(), hasFiles);
      const job = { ...body(), ...(await csv.upload()), ...(hasFiles && (await transfer.upload())) };
      const created = await call("POST", "create_job", job);
      // It may have ended meanwhile, which is as good.
      if (replaced) await call("POST", `jobs/${replaced}/cancel`).catch(() => {});
      location.hash = `#/jobs/${created.job_id}`;
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      refusal = error;
      if (!scope.signal.aborted) document.getElementById(`field-${faultyInput()}`)?.focus();
    } finally {
      isCreating = false;
      scope.redraw();
    }
  });

  const input = (/** @type {Field} */ [name, label, kind, , hint]) => {
    const oninput = (/** @type {{target: HTMLInputElement}} */ { target }) => {
      if (name === "like" && !values.like) clearExamples();
      values[name] = kind === "flag" ? (target.checked ? "on" : "") : target.value;
      if (name === "transfer") transfer.clear();
      scope.redraw();
    };
    if (kind === "flag")
      return h(
        "label.row",
        {},
        h("input", { type: "checkbox", name, checked: Boolean(values[name]), oninput }),
        label,
      );
    const disabled = name === "range" && Boolean(values.transfer);
    const attributes = { name, value: values[name], oninput, disabled, spellcheck: "false" };
    // An input of one line would join the lines of an earlier job's script.
    const hasLines = kind === "lines" || kind === "product" || modelValues[name]?.includes("\n");
    const control = Array.isArray(kind)
      ? h(
          "select",
          attributes,
          (values.like || !values[name]) && h("option", { value: "" }, "unchanged"),
          kind.map((choice) => h("option", {}, choice)),
        )
      : h(hasLines ? "textarea" : "input", attributes);
    const prefix = RESOURCE_NAMES.includes(name) ? refusal?.field : name;
    const fault = isAbout(name)
      ? refusal?.message.replace(`${prefix}: `, "").replace(/^missing field.*/, "is needed")
      : undefined;
    if (kind === "csv") return csv.input(label, { hint, fault });
    return field(label, control, { hint, fault, isWide: kind === "long" || hasLines });
  };
  const choose = (/** @type {{target: HTMLSelectElement}} */ { target }) => {
    replaced = target.value;
  };

  const curl = () => {
    try {
      return command(curlLine({ ...body(), ...csv.example(), ...transfer.example() }));
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return h("p.soft", {}, error.message);
    }
  };

  const page = () => [
    heading("New job"),
    h(
      "nav.row.tabs",
      { "aria-label": "Task types" },
      Object.keys(FORMS).map((name) =>
        h("a.button", { href: `#/new?type=${name}`, "aria-current": name === type && "page" }, name),
      ),
    ),
    h(
      "div.columns",
      {},
      h(
        "form.card.stack",
        { onsubmit, key: type },
        h("p", {}, FORMS[type].about),
        h("div.fields", {}, FORMS[type].fields.map(input)),
        values.transfer &&
          h("div.fields", {}, transfer.inputs(isAbout("files") ? refusal?.message : undefined)),
        Object.entries(groups).map(([title, group]) => [
          h("h2", {}, title),
          h("div.fields", {}, group.map(input)),
        ]),
        h("h2", {}, "Any job"),
        h(
          "div.fields",
          {},
          anyJob.map(input),
          field(
            "Replace",
            h(
              "select",
              { name: "replace", value: replaced, onchange: choose },
              h("option", { value: "" }, "No job"),
              replaceable.value?.map((job) => h("option", { value: job.job_id }, jobName(job))),
            ),
            { hint: "Cancels that job once this one is created" },
          ),
        ),
        refusal && !faultyInput() && h("div", { role: "alert" }, notice("failed", refusal.message)),
        h("div.row", {}, h("button.primary", { disabled: isCreating }, "Create job"), transfer.progress()),
      ),
      card(
        "The same with curl",
        curl(),
        csv.exampleNote(),
        transfer.exampleNote(),
        h("p.soft", {}, "ca.pem is in the scheduler's data folder, under certs."),
      ),
    ),
  ];
  return () => (from && !replaceable.value ? pending(replaceable) : page());
}
