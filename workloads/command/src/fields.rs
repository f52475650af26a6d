//! What a command job takes.

use std::collections::BTreeMap;

use paceline_protocol::{Count, FailureLimit, Invalid, JobId, Text, UploadId};
use paceline_usercode::{Content, files::Files};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Number, Value};
use utoipa::ToSchema;

use crate::item_list::Format;

/// How far from zero a range may reach.
const MAX_BOUND: f64 = 1e15;

/// A program, and the items to run it on: `range`, `items`, `items_file`, `items_from` or `product`.
/// With none it runs once.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CommandFields {
    pub command: CommandLine,
    pub range: Option<ItemRange>,
    pub items: Option<Vec<Text>>,
    pub items_file: Option<ItemsFile>,
    /// With `items_file`: each row of that CSV is an item, and each heading is a placeholder.
    pub columns: Option<bool>,
    /// By name, a list of values or a range such as `{"end": 10}`. Each combination is an item, and each name is a
    /// placeholder. The last name varies fastest.
    #[schema(value_type = Option<Object>)]
    pub product: Option<Map<String, Value>>,
    /// An item that succeeded in this job with the same text does not run. Its output is taken over.
    pub reuse: Option<JobId>,
    /// A job whose output lines or listing are the items: its id or, in a pipeline, its name.
    pub items_from: Option<String>,
    /// Each item is a relative path, whose file or folder goes only to the worker that runs it. Those are in `files`
    /// or, with `items_from`, are the files that that job returned. What the command writes there comes back.
    pub transfer: Option<bool>,
    /// More items may be added, until the job is closed.
    pub open: Option<bool>,
    /// Variables to set on top of the worker's.
    pub env: Option<BTreeMap<String, String>>,
    /// Contents by relative name. The command runs in a private folder that holds them.
    #[schema(value_type = Option<BTreeMap<String, paceline_usercode::files::SentFile>>)]
    pub files: Option<Files>,
    pub new_files: Option<NewFiles>,
    /// The folder to run in. A worker that lacks it is passed over.
    pub cwd: Option<Text>,
    /// The folder to run in on the workers that have it, for a job with neither `cwd` nor `files`.
    pub submit_dir: Option<Text>,
    /// Lets an idle slot run an overdue chunk a second time. Only for commands without side effects.
    pub speculate: Option<bool>,
    pub max_chunk_items: Option<Count>,
    /// Runs the other items before the job fails for one that has run out of retries.
    pub keep_going: Option<bool>,
    /// Keeps going until this many items have failed.
    pub max_failures: Option<FailureLimit>,
    /// The exit codes that count as success; only 0 by default.
    pub ok_exit_codes: Option<Vec<Count>>,
    /// The most that one run of the command may print and return; 1 GiB by default, or 64 GiB with `transfer`.
    pub max_output_bytes: Option<Count>,
    pub parallel: Option<Parallel>,
}

/// Makes an open job one of `paceline parallel`. Each item is a line for the shell, and `command` only describes them.
/// Every failure spends an attempt, and all that a line prints is kept.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Parallel {
    /// The shell's path. A worker that lacks it looks for the same name on its `PATH`.
    pub shell: String,
    /// Lets far more of the output go through the job's log.
    #[serde(default)]
    pub live_output: bool,
}

/// How one line of a `parallel` job is run.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Task {
    /// What it sees as `$PARALLEL_SEQ`.
    pub number: u64,
    /// What it sees as `$PARALLEL_JOBSLOT`. With none, that is the worker's slot.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slot: Option<u32>,
    /// The folder to run in, which is made if it is missing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub folder: Option<Text>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stdin: Option<Content>,
    /// For a `transfer` job: the paths that it needs of the request's `files`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub send: Vec<Text>,
    /// For a `transfer` job: the paths that come back.
    #[serde(rename = "return", skip_serializing_if = "Vec::is_empty")]
    pub returns: Vec<Text>,
}

/// What becomes of the files that a command writes beside its `files`. The default is `return` with `transfer`,
/// and otherwise `warn`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NewFiles {
    Return,
    /// They stay on the worker, and the result's `not_returned` says so.
    Warn,
    Discard,
}

/// The fields of a request that adds items to an open job, beside its `offset`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MoreItems {
    pub items: Vec<Text>,
    /// The files of these items, for a `transfer` job.
    pub files: Option<Files>,
    /// One for each item of a `parallel` job.
    pub tasks: Option<Vec<Task>>,
}

/// A program and its arguments, or a script for `sh`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(
    untagged,
    expecting = "expected a list of strings such as [\"sleep\", \"1\"], or one string for sh"
)]
pub enum CommandLine {
    Arguments(Vec<String>),
    Script(String),
}

impl CommandLine {
    /// The arguments, or the one script.
    pub fn texts(&self) -> &[String] {
        match self {
            Self::Arguments(arguments) => arguments,
            Self::Script(script) => std::slice::from_ref(script),
        }
    }

    /// The program, and then its arguments.
    pub fn arguments(&self) -> Vec<&str> {
        match self {
            Self::Arguments(arguments) => arguments.iter().map(String::as_str).collect(),
            Self::Script(script) => vec!["sh", "-c", script],
        }
    }
}

/// The whole numbers from `start`, which is 0 by default, up to but not including `end`.
#[derive(Deserialize, ToSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "an object such as {\"start\": 0, \"end\": 100}"
)]
pub struct ItemRange {
    #[schema(value_type = Option<i64>)]
    start: Option<Number>,
    #[schema(value_type = i64)]
    end: Number,
}

impl ItemRange {
    /// The range's start and its end.
    pub fn bounds(&self) -> Result<(i64, i64), Invalid> {
        let start = match &self.start {
            Some(start) => whole_number("range.start", start)?,
            None => 0,
        };
        let end = whole_number("range.end", &self.end)?;
        if end < start {
            let cause = format!(
                "{start}..{end} is reversed: its end is before its start; write {end}..{start}"
            );
            return Err(Invalid::field("range", cause));
        }
        Ok((start, end))
    }
}

fn whole_number(field: &str, number: &Number) -> Result<i64, Invalid> {
    match number.as_f64() {
        Some(value) if value.fract() == 0.0 && value.abs() <= MAX_BOUND => Ok(value as i64),
        _ => {
            let cause = format!("{number} is not a whole number within {MAX_BOUND:e} of zero");
            Err(Invalid::field(field, cause))
        }
    }
}

/// A list that was sent to `POST /api/uploads`: one item a line, unless it says otherwise.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(
    deny_unknown_fields,
    expecting = "an object with the upload_id that POST /api/uploads gave"
)]
pub struct ItemsFile {
    pub upload_id: UploadId,
    /// Each item ends with a NUL, as `find -print0` writes them.
    #[serde(default)]
    nul_separated: bool,
    /// The file is a CSV, and the items are the column with this heading.
    column: Option<String>,
}

impl ItemsFile {
    pub fn format(&self) -> Result<Format<'_>, Invalid> {
        match (&self.column, self.nul_separated) {
            (Some(_), true) => Err(Invalid::field(
                "items_file",
                "give `column` or `nul_separated`, not both",
            )),
            (Some(column), false) => Ok(Format::Column(column)),
            (None, true) => Ok(Format::NulSeparated),
            (None, false) => Ok(Format::Lines),
        }
    }
}
