// A form for each task type, with the request that it stands for.

import { call, get, Refusal, resource } from "../api.js";
import { h } from "../dom.js";
import { hasEnded, jobName, quoted } from "../format.js";
import { curlLine } from "../job-list.js";
import { alternativeLine, exactSize, parseAlternative } from "../needs.js";
import { card, command, field, heading, notice, onSubmit } from "../parts.js";
import { transferFiles } from "../transfer.js";

/**
 * @typedef {"number" | "text" | "long" | "list" | "lines" | "range" | "flag" | string[]} Kind
 * @typedef {[name: string, label: string, kind: Kind, initial?: string, hint?: string]} Field
 */

/** @type {Record<string, {about: string, fields: Field[]}>} */
const FORMS = {
  pi: {
    about: "Estimates π from random points.",
    fields: [
      ["points", "Points", "number", "1e11", "Up to 1e15"],
      ["seed", "Seed", "number", "", "Random if empty"],
    ],
  },
  mandelbrot: {
    about: "Renders the Mandelbrot set, a few rows to a chunk.",
    fields: [
      ["width", "Width", "number", "2048"],
      ["height", "Height", "number", "2048"],
      ["max_iterations", "Iterations", "number", "300"],
      ["x_min", "Left", "number", "-2"],
      ["x_max", "Right", "number", "1"],
      ["y_min", "Bottom", "number", "-1.5"],
      ["y_max", "Top", "number", "1.5"],
    ],
  },
  complexity: {
    about: "Measures the cyclomatic complexity of every commit of a git repository.",
    fields: [
      ["repo", "Repository", "long", "", "A URL, or a path on the scheduler's machine"],
      ["rev", "Revision", "text", "HEAD"],
      ["max_commits", "Latest commits", "number", "", "All if empty"],
      ["languages", "Languages", "list", "", "Such as python, rust"],
      ["exclude", "Leave out", "list", "", "Globs, such as vendor"],
    ],
  },
  walk: {
    about: "Audits a file tree. It needs a worker with --allow-path.",
    fields: [
      ["paths", "Folders", "lines", "", "Absolute paths, one on each line"],
      ["exclude", "Leave out", "list", "", "Globs, such as *.tmp"],
      ["max_depth", "Depth", "number", "", "No limit if empty"],
      ["one_file_system", "Stay on one file system", "flag"],
      ["list", "Keep a listing", "flag"],
    ],
  },
  command: {
    about: "Runs a command over a range, a list or files. It needs a worker with --allow-commands.",
    fields: [
      [
        "command",
        "Command",
        "long",
        "echo item {}",
        "For sh. {} is an item, {items} a chunk's items, {start} and {end} a chunk's bounds",
      ],
      ["range", "Range", "range", "0..100", "The end is left out"],
      ["keep_going", "Keep going after a failure", "flag"],
      ["items", "Or these items", "lines", "", "One on each line; they take the place of the range"],
      [
        "items_from",
        "Or items from a job",
        "long",
        "",
        "Its id. The items are its output's lines or, with transfer, the files that it returned",
      ],
      ["transfer", "Transfer files", "flag"],
    ],
  },
};

/** The inputs for a job that runs its user's own code. @type {Field[]} */
const EACH_ITEM = [
  ["cpus", "Cores", "number", "", "1 if empty"],
  ["memory", "Memory", "number", "", "Such as 700MiB or 4G; learnt if empty"],
  ["gpus", "GPUs", "number", "", "A whole number, or a fraction of one"],
  ["max_starts_per_second", "Most starts a second", "number", "", "Over the whole fleet"],
  [
    "alternatives",
    "Alternatives",
    "lines",
    "",
    "Other ways to run it, one on each line, such as gpus=1,cpus=2",
  ],
];
/** The inputs that together are the first alternative of `resources`. */
const RESOURCE_NAMES = ["cpus", "memory", "gpus"];

/** @type {Field[]} */
const ANY_JOB = [
  ["name", "Name", "text"],
  ["priority", "Priority", ["very_low", "low", "normal", "high", "very_high", "critical"], "normal"],
  ["labels", "Labels", "list", "", "That a worker must have"],
  ["min_workers", "Wait for workers", "number", "", "How many must be present"],
  ["max_running", "Most running", "number", "", "Chunks at once, over the whole fleet"],
  [
    "stall_timeout_seconds",
    "Stall timeout",
    "number",
    "",
    "Fail after this many seconds with no item finished",
  ],
];

/** What is not a number goes as it is, for the scheduler to explain. @param {Kind} kind @param {string} text @returns {unknown} */
function parse(kind, text) {
  if (kind === "number") return Number.isFinite(Number(text)) ? Number(text) : text;
  if (kind === "list" || kind === "lines")
    return text.split(kind === "list" ? /\s*,\s*/ : "\n").filter(Boolean);
  if (kind !== "range") return kind === "flag" || text;
  const [end, start = "0"] = text.split("..").reverse();
  return { start: parse("number", start), end: parse("number", end) };
}

/** The text in a field for a value of an earlier job. @param {Kind} kind @param {Json} value */
function unparse(kind, value) {
  if (!Array.isArray(value))
    return kind === "range" && value
      ? `${value.start}..${value.end}`
      : value === false
        ? ""
        : String(value ?? "");
  return kind === "long"
    ? value.map((word) => (/^[\w{}./=-]+$/.test(word) ? word : quoted(word))).join(" ")
    : value.join(kind === "list" ? ", " : "\n");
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
function checkItemSource(values, hasFiles) {
  const refuse = (/** @type {string} */ field, /** @type {string} */ detail) => {
    throw new Refusal(422, { field, detail });
  };
  const hasItems = Boolean(values.items.trim());
  const hasParent = Boolean(values.items_from.trim());
  if (hasItems && values.transfer)
    refuse("items", "With transfer the files are the items, so leave this empty.");
  if (hasParent && hasItems) refuse("items_from", "Give a job or a list of items, not both.");
  if (hasParent && hasFiles) refuse("items_from", "Give a job or choose files, not both.");
  if (values.transfer && !hasParent && !hasFiles)
    refuse("files", "Choose files or a folder, or give a job whose returned files are the items.");
}

/** The input that a refused field came from. @param {string} field @param {Record<string, string>} values */
function inputOf(field, values) {
  const [name, ...inner] = field.split(/[.[\]]+/);
  if (name === "items" && values.transfer && !values.items.trim()) return "files";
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

/** @type {View} */
export function newJob(scope) {
  const asked = scope.query.get("type") ?? "";
  const type = Object.hasOwn(FORMS, asked) ? asked : "pi";
  const eachItem = type === "command" ? EACH_ITEM : [];
  const fields = [...FORMS[type].fields, ...eachItem, ...ANY_JOB];
  const from = scope.query.get("from");
  const values = Object.fromEntries(fields.map(([name, , , initial]) => [name, initial ?? ""]));
  const transfer = transferFiles(scope);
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
      for (const [name, , kind] of FORMS[type].fields) values[name] = unparse(kind, model.params[name]);
      Object.assign(values, needsAndLimitsOf(model));
      replaced = hasEnded(model.status) ? "" : model.job_id;
    }
    return [...(model ? [model] : []), ...running.filter((job) => job.job_id !== from)].filter(
      (job) => !hasEnded(job.status),
    );
  });

  const body = () => {
    const isRangeReplaced = ["items", "items_from", "transfer"].some((name) => values[name]?.trim());
    const given = fields.filter(([name]) => values[name].trim() && !(name === "range" && isRangeReplaced));
    const parsed = given.map(([name, , kind]) => [name, parse(kind, values[name].trim())]);
    return { task_type: type, ...withResources(Object.fromEntries(parsed)) };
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
      if (type === "command") checkItemSource(values, hasFiles);
      const job = { ...body(), ...(hasFiles && (await transfer.upload())) };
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
    const control = Array.isArray(kind)
      ? h(
          "select",
          attributes,
          kind.map((choice) => h("option", {}, choice)),
        )
      : h(kind === "lines" ? "textarea" : "input", attributes);
    const prefix = RESOURCE_NAMES.includes(name) ? refusal?.field : name;
    const fault = isAbout(name)
      ? refusal?.message.replace(`${prefix}: `, "").replace(/^missing field.*/, "is needed")
      : undefined;
    return field(label, control, { hint, fault, isWide: kind === "long" || kind === "lines" });
  };
  const choose = (/** @type {{target: HTMLSelectElement}} */ { target }) => {
    replaced = target.value;
  };

  return () => [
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
        eachItem.length > 0 && [h("h2", {}, "Each item"), h("div.fields", {}, eachItem.map(input))],
        h("h2", {}, "Any job"),
        h(
          "div.fields",
          {},
          ANY_JOB.map(input),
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
        command(curlLine({ ...body(), ...transfer.example() })),
        transfer.exampleNote(),
        h("p.soft", {}, "ca.pem is in the scheduler's data folder, under certs."),
      ),
    ),
  ];
}
