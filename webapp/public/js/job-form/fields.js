// The inputs of the form for a new job.

/**
 * @typedef {"number" | "numbers" | "text" | "long" | "list" | "lines" | "range" | "product" | "csv" | "flag" | string[]} Kind
 * @typedef {[name: string, label: string, kind: Kind, initial?: string, hint?: string]} Field
 */

/** @type {Record<string, {about: string, fields: Field[]}>} */
export const FORMS = {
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
      ["rev", "Revision", "text", "HEAD", "Or a range, such as main..feature"],
      ["since", "Since", "text", "", "Such as 2025-01-31 or 30 days"],
      ["max_commits", "Latest commits", "number", "", "All if empty"],
      ["languages", "Languages", "list", "", "Such as python, rust"],
      ["exclude", "Leave out", "list", "", "Globs, such as tests"],
      ["fail_above", "Fail above", "number", "", "Fails if a more complex function is added"],
      ["show_vendored", "List vendored and generated files", "flag"],
    ],
  },
  walk: {
    about: "Audits a file tree. It needs a worker with --allow-path.",
    fields: [
      ["paths", "Folders", "lines", "", "Absolute paths, one on each line"],
      ["exclude", "Leave out", "list", "", "Globs, such as *.tmp"],
      ["max_depth", "Depth to show", "number", "", "Deeper entries still count in the totals"],
      [
        "stop_depth",
        "Depth to stop at",
        "number",
        "",
        "Deeper entries are not read, so the totals lack them",
      ],
      [
        "hang_timeout_seconds",
        "Give up on a hung mount after",
        "number",
        "",
        "Seconds; 60 if empty, and 0 for never",
      ],
      ["one_file_system", "Stay on one file system", "flag"],
      ["list", "Keep a listing", "flag"],
      ["ignore_errors", "Accept a listing that lacks what cannot be read", "flag"],
    ],
  },
  command: {
    about:
      "Runs a command over a range, a list, named values or files. It needs a worker with --allow-commands.",
    fields: [
      [
        "command",
        "Command",
        "long",
        "echo item {}",
        "For sh. {} is an item, {items} a chunk's items, {start} and {end} a chunk's bounds",
      ],
      ["range", "Range", "range", "0..100", "The end is left out"],
      ["items", "Or these items", "lines", "", "One on each line; they take the place of the range"],
      [
        "product",
        "Or each combination of",
        "product",
        "",
        "A name on each line, such as lr=0.1,0.01 or seed=0..10. Use {lr} and {seed} in the command",
      ],
      ["columns", "Or the rows of a CSV", "csv", "", "Each header is a placeholder, such as {name}"],
      [
        "items_from",
        "Or items from a job",
        "long",
        "",
        "Its id. The items are its output's lines or, with transfer, the files that it returned",
      ],
      ["transfer", "Transfer files", "flag"],
      ["open", "Keep open for more items", "flag"],
    ],
  },
};

/** The inputs that say what a command's failure is, and what follows from it. @type {Field[]} */
export const FAILURES = [
  ["ok_exit_codes", "Good exit codes", "numbers", "", "Such as 0, 1; only 0 if empty"],
  ["max_failures", "Most failures", "number", "", "Stop at this many failed items, such as 10 or 5%"],
  ["keep_going", "Keep going after a failure", "flag"],
];

/** The inputs that name an earlier job. @type {Field[]} */
export const EARLIER_JOB = [
  [
    "like",
    "Like job",
    "long",
    "",
    "Its id. Its items, files, environment and other fields stay, unless you change them here",
  ],
  ["reuse", "Reuse job", "long", "", "Its id. An item that succeeded there does not run again"],
];

/** The inputs for a job that runs its user's own code. @type {Field[]} */
export const EACH_ITEM = [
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
export const RESOURCE_NAMES = ["cpus", "memory", "gpus"];

/** The inputs of any job that only the admin has. @type {Field[]} */
export const FOR_ADMIN = [["user", "User", "text", "", "Whose job it is to be; yours if empty"]];

/** @type {Field[]} */
export const ANY_JOB = [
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
