//! What a command job's status says of its files.

use paceline_protocol::JobStatus;
use serde_json::Value;

use crate::print;

/// The job's result or, while it runs, its partial result.
pub fn result_so_far(status: &JobStatus) -> &Value {
    if status.result.is_null() {
        &status.partial_result
    } else {
        &status.result
    }
}

/// How many files the job's items have returned so far.
pub fn returned_file_count(status: &JobStatus) -> u64 {
    let count = &result_so_far(status)["returned_files"];
    count.as_u64().unwrap_or(0)
}

/// Says what the job's commands wrote that has not come back.
pub fn print_not_returned(status: &JobStatus) {
    let notes = result_so_far(status)["not_returned"].as_array();
    for note in notes.into_iter().flatten().filter_map(Value::as_str) {
        print::note(format_args!("not returned: {note}"));
    }
}
