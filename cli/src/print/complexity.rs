//! A complexity job's result, for people.

use std::io;

use serde_json::Value;

use super::{
    result_fields::{all_rows, decimal, first_rows, number, text},
    table::Table,
    text::{line, note},
};

const SHORT_HASH_CHARS: usize = 10;

pub fn print(result: &Value) -> io::Result<()> {
    let average = result["average_complexity"].as_f64();
    if let Some(average) = average {
        line(format_args!(
            "average complexity {average:.4} over {} commits, by {} worker(s)",
            result["commits"], result["workers"]
        ))?;
    }
    for sentence in notes(result) {
        line(sentence)?;
    }
    increases(&result["largest_increases"]).print_titled("Commits that added most complexity")?;
    functions(&result["worst_functions"]).print_titled("Most complex functions at the tip")?;

    let hotspots =
        first_rows(&result["hotspots"]).map(|row| cells(row, ["complexity", "changes", "path"]));
    Table::new([">COMPLEXITY", ">CHANGES", "PATH"], hotspots).print_titled("Hotspots")?;

    let title = format!(
        "Unreadable versions of files: {}",
        result["unreadable_files"]
    );
    unreadable(&result["unreadable"]).print_titled(&title)?;
    limit(&result["limit"])
}

/// Says on standard error what the result leaves out, for when its tables are not printed.
pub fn print_notes(result: &Value) {
    for sentence in notes(result) {
        note(sentence);
    }
}

fn notes(result: &Value) -> Vec<String> {
    let is_from_older_scheduler = result["notes"].is_null();
    if is_from_older_scheduler && result["shallow"] == true {
        let shallow =
            "The repository is a shallow clone: its history was measured only as far as it goes.";
        return vec![shallow.into()];
    }
    all_rows(&result["notes"]).iter().map(text).collect()
}

fn unreadable(files: &Value) -> Table {
    let rows = first_rows(files).map(|row| {
        let is_partly_read = number(&row["unread_bytes"]) < number(&row["bytes"]);
        let unread = if is_partly_read { "part" } else { "all" };
        [
            text(&row["path"]),
            text(&row["reason"]),
            unread.into(),
            text(&row["commit"]),
        ]
    });
    Table::new(["PATH", "REASON", "UNREAD", "COMMIT"], rows)
}

/// What `--fail-above` has found. It lists all of the functions, since each must be fixed.
fn limit(check: &Value) -> io::Result<()> {
    let Some(limit) = check["fail_above"].as_u64() else {
        return Ok(());
    };
    let grown = first_rows(&check["grown"]).map(|row| {
        let [now, before, name] = cells(row, ["complexity", "before", "name"]);
        [now, before, name, place(row)]
    });
    Table::new([">COMPLEXITY", ">BEFORE", "FUNCTION", "WHERE"], grown).print_titled(&format!(
        "Functions that were above {limit} already, and grew"
    ))?;

    let count = number(&check["added_functions"]);
    if count == 0 {
        line("")?;
        return line(format_args!("No function above {limit} was added."));
    }
    let added = all_rows(&check["added"]).iter().map(|row| {
        let [complexity, name] = cells(row, ["complexity", "name"]);
        [complexity, name, place(row)]
    });
    Table::new([">COMPLEXITY", "FUNCTION", "WHERE"], added)
        .print_titled(&format!("Functions added above {limit}: {count}"))
}

fn place(function: &Value) -> String {
    format!("{}:{}", text(&function["path"]), function["line"])
}

fn increases(commits: &Value) -> Table {
    let rows = first_rows(commits).map(|row| {
        [
            format!("{:+}", decimal(&row["total_change"])),
            text(&row["commit"])
                .chars()
                .take(SHORT_HASH_CHARS)
                .collect(),
            text(&row["author"]),
            text(&row["subject"]),
        ]
    });
    Table::new([">ADDED", "COMMIT", "AUTHOR", "SUBJECT"], rows)
}

fn functions(functions: &Value) -> Table {
    let rows = first_rows(functions).map(|row| {
        [
            text(&row["complexity"]),
            text(&row["rank"]),
            text(&row["name"]),
            place(row),
        ]
    });
    Table::new([">COMPLEXITY", "RANK", "FUNCTION", "WHERE"], rows)
}

fn cells<const N: usize>(row: &Value, fields: [&str; N]) -> [String; N] {
    fields.map(|field| text(&row[field]))
}
