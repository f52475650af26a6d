//! The failed items of a command or a Python job, grouped by cause. They go to standard error.

use std::{cmp::Reverse, collections::HashMap};

use paceline_protocol::{JobStatus, Status};
use serde_json::Value;

use super::{
    result_fields::{MAX_ROWS, all_rows, number, text},
    text::note,
    units,
};

/// How many of the last lines of each of an item's two streams are printed.
const LAST_LINES: usize = 10;
/// Failures of further causes are only counted, so that any number of them fits in memory.
const MAX_GROUPS: usize = 1000;
/// A shorter value may be in a message by chance.
const SHORTEST_TELLING_VALUE: usize = 3;

#[derive(Default)]
pub struct FailureGroups {
    /// In the order of their first items.
    groups: Vec<Group>,
    /// The position of each cause's group.
    by_cause: HashMap<String, usize>,
    /// How many items have failed and are in no group.
    ungrouped: u64,
}

/// The items that have failed in the same way.
struct Group {
    example: Value,
    count: u64,
    /// The first few of them.
    items: Vec<String>,
}

impl FailureGroups {
    /// Groups the failures that a result lists, and counts the others.
    pub fn of_result(result: &Value) -> Self {
        let listed = all_rows(&result["failures"]);
        let mut groups = Self {
            ungrouped: number(&result["failed"]).saturating_sub(listed.len() as u64),
            ..Self::default()
        };
        for failure in listed {
            groups.add(failure);
        }
        groups
    }

    pub fn add(&mut self, failure: &Value) {
        let cause = cause_of(failure);
        if !self.by_cause.contains_key(&cause) {
            if self.groups.len() == MAX_GROUPS {
                self.ungrouped += 1;
                return;
            }
            self.by_cause.insert(cause.clone(), self.groups.len());
            self.groups.push(Group {
                example: failure.clone(),
                count: 0,
                items: Vec::new(),
            });
        }
        let group = &mut self.groups[self.by_cause[&cause]];
        group.count += 1;
        if group.items.len() < MAX_ROWS {
            group.items.push(text(&failure["item"]));
        }
    }

    pub fn is_complete(&self) -> bool {
        self.ungrouped == 0
    }

    /// Whether [`Self::print`] names every item that has failed.
    pub fn names_every_item(&self) -> bool {
        let has_all_names = |group: &Group| group.count == group.items.len() as u64;
        self.is_complete() && self.groups.len() <= MAX_ROWS && self.groups.iter().all(has_all_names)
    }

    /// Prints the commonest causes, with one example of each.
    pub fn print(&self) {
        let mut groups: Vec<_> = self.groups.iter().collect();
        groups.sort_by_key(|group| Reverse(group.count));
        let (shown, others) = groups.split_at(groups.len().min(MAX_ROWS));
        for group in shown {
            group.print();
        }
        let unshown = self.ungrouped + others.iter().map(|group| group.count).sum::<u64>();
        if unshown > 0 {
            note(format_args!(
                "and {} more failed item(s)",
                units::count(unshown)
            ));
        }
    }
}

impl Group {
    fn print(&self) {
        if self.count > 1 {
            let more = if self.count > self.items.len() as u64 {
                ", ..."
            } else {
                ""
            };
            let count = units::count(self.count);
            note(format_args!(
                "{count} items failed like the one below: {}{more}",
                self.items.join(", ")
            ));
        }
        let failure = &self.example;
        let item = match &failure["item"] {
            Value::Null => "the job".into(),
            item => format!("item {}", text(item)),
        };
        let worker = text(&failure["worker_name"]);
        let message = text(&failure["message"]);
        note(format_args!("{item} failed on {worker}: {message}"));
        for (stream, mark) in [("stdout", '>'), ("stderr", '|')] {
            let printed = failure[stream].as_str().unwrap_or_default();
            let lines: Vec<_> = printed.lines().filter(|line| *line != message).collect();
            for line in &lines[lines.len().saturating_sub(LAST_LINES)..] {
                note(format_args!("  {mark} {line}"));
            }
        }
    }
}

/// What is the same for two failures of one cause: how the item ended, and its last words without their particulars.
fn cause_of(failure: &Value) -> String {
    let last_line = |stream: &str| {
        failure[stream]
            .as_str()?
            .lines()
            .rfind(|line| !line.trim().is_empty())
    };
    let last_words = last_line("stderr").unwrap_or_default();
    let item = text(&failure["item"]);
    let message = without_particulars(&text(&failure["message"]), &item);
    let last_words = without_particulars(last_words, &item);
    format!(
        "{} {} {message}\n{last_words}",
        failure["exit_code"], failure["signal"]
    )
}

/// Puts a star in the place of each word that has a number, a path, the item or one of the item's named values in it.
fn without_particulars(line: &str, item: &str) -> String {
    let named_values = item
        .split(' ')
        .filter_map(|pair| Some(pair.split_once('=')?.1));
    let values: Vec<_> = named_values.chain([item]).collect();
    let mut line = line.to_owned();
    if item.len() >= SHORTEST_TELLING_VALUE {
        line = line.replace(item, "/");
    }
    let is_particular = |word: &str| {
        let bare = word.trim_matches(|character: char| character.is_ascii_punctuation());
        let has_value = |value: &&str| {
            bare == *value
                || bare.split('.').next() == Some(value)
                || (value.len() >= SHORTEST_TELLING_VALUE && word.contains(value))
        };
        word.contains(|character: char| character.is_ascii_digit() || character == '/')
            || values.iter().any(has_value)
    };
    let words = line
        .split_whitespace()
        .map(|word| if is_particular(word) { "*" } else { word });
    words.collect::<Vec<_>>().join(" ")
}

/// Prints the commands that finish a job whose items have failed. `file_flags` sends the job's files again.
pub fn how_to_finish(status: &JobStatus, file_flags: &str) {
    let job = &status.job;
    if job.status != Status::Failed || job.items_failed == 0 {
        return;
    }
    let id = &job.job_id;
    note(format_args!(
        "to list the failed items:  paceline items {id} --failed"
    ));
    note(format_args!(
        "to run what is missing:    paceline retry {id}"
    ));
    if job.task_type != "command" || !status.params["parallel"].is_null() {
        return;
    }
    let has_files = !all_rows(&status.params["files"]).is_empty();
    let file_flags = if has_files && file_flags.is_empty() {
        " --file CHANGED_FILE"
    } else {
        file_flags
    };
    note(format_args!(
        "the same, after a change:  paceline run command --like {id} --reuse {id}{file_flags}"
    ));
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn failures_that_differ_only_in_their_items_and_numbers_have_one_cause() {
        let failures = [
            ("a", 1, "cat: a: No such file"),
            ("my notes.txt", 1, "cat: 'my notes.txt': No such file"),
            ("c", 1, "cat: c.wav: No such file"),
            ("d", 2, "cat: d: No such file"),
            (
                "opt=adam lr=0.1",
                1,
                "Traceback\nValueError: adam diverged at step 17\n",
            ),
            (
                "opt=sgd lr=0.01",
                1,
                "ValueError: sgd diverged at step 4000\n\n",
            ),
            ("e", 1, "cat: e: Permission denied"),
        ];
        let mut groups = FailureGroups::default();
        for (item, exit_code, stderr) in failures {
            groups.add(&json!({"item": item, "exit_code": exit_code, "message": "it failed", "stderr": stderr}));
        }
        let counts: Vec<_> = groups.groups.iter().map(|group| group.count).collect();
        assert_eq!(counts, [3, 1, 2, 1]);
        assert!(groups.names_every_item());
    }
}
