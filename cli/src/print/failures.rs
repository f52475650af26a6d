//! The failed items of a command or a Python job. They go to standard error.

use serde_json::Value;

use super::{
    result_fields::{MAX_ROWS, first_rows, number, text},
    text::note,
};

/// How many of the last lines of an item's standard error are printed.
const STDERR_LINES: usize = 10;

/// Prints the first failures, and how to get the rest.
pub fn failures(result: &Value) {
    first_failures(result);
    let unlisted = unlisted_failures(result);
    if unlisted > 0 {
        note(format_args!(
            "and {unlisted} more; `paceline output JOB --format failures` lists them all"
        ));
    }
}

/// How many failures [`first_failures`] leaves out.
pub fn unlisted_failures(result: &Value) -> u64 {
    number(&result["failed"]).saturating_sub(MAX_ROWS as u64)
}

pub fn first_failures(result: &Value) {
    for failure in first_rows(&result["failures"]) {
        let item = match &failure["item"] {
            Value::Null => "the job".into(),
            item => format!("item {}", text(item)),
        };
        let worker = text(&failure["worker_name"]);
        let message = text(&failure["message"]);
        note(format_args!("{item} failed on {worker}: {message}"));

        let stderr = text(&failure["stderr"]);
        let lines: Vec<_> = stderr.lines().filter(|line| *line != message).collect();
        let first_shown = lines.len().saturating_sub(STDERR_LINES);
        for line in &lines[first_shown..] {
            note(format_args!("  | {line}"));
        }
    }
}
