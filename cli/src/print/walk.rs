//! A walk's report, for people.
//!
//! Each table adds up to the totals. The order goes by the space on disk, which a sparse file
//! cannot distort.

use std::{cmp::Reverse, io};

use serde_json::Value;

use super::{
    result_fields::{MAX_ROWS, all_rows, count, first_rows, number, text},
    table::Table,
    text::{line, note},
    units,
};

/// A line of a table.
#[derive(Clone)]
struct Row {
    label: String,
    files: u64,
    bytes: u64,
    disk_bytes: u64,
}

impl Row {
    fn new(label: String, usage: &Value) -> Self {
        Self {
            label,
            files: number(&usage["files"]),
            bytes: number(&usage["bytes"]),
            disk_bytes: number(&usage["disk_bytes"]),
        }
    }

    /// A row for what is left of this one without some parts of it.
    fn without(&self, parts: &[Self], label: &str) -> Self {
        let mut rest = self.clone();
        rest.label = label.into();
        for part in parts {
            rest.files = rest.files.saturating_sub(part.files);
            rest.bytes = rest.bytes.saturating_sub(part.bytes);
            rest.disk_bytes = rest.disk_bytes.saturating_sub(part.disk_bytes);
        }
        rest
    }

    fn is_empty(&self) -> bool {
        self.files == 0 && self.bytes == 0 && self.disk_bytes == 0
    }
}

pub fn print(report: &Value) -> io::Result<()> {
    for name in ["files", "directories", "symlinks", "other", "errors"] {
        line(format_args!("{name:12} {:>19}", count(&report[name])))?;
    }
    for name in ["bytes", "disk_bytes"] {
        let bytes = &report[name];
        let rounded = units::bytes(number(bytes));
        line(format_args!("{name:12} {:>19}  {rounded}", count(bytes)))?;
    }

    let total = Row::new(String::new(), report);
    let not_files = total.without(&rows(&report["by_size"], label), "(directories and links)");
    let all_files = total.without(std::slice::from_ref(&not_files), "");
    let of_files = |mut shown: Vec<Row>| {
        shown.push(all_files.without(&shown, "(the rest)"));
        shown.push(not_files.clone());
        shown
    };
    table("PATH", directories(report, &total)).print_titled("Largest directories")?;
    let categories = largest(rows(&report["by_category"], |row| text(&row["category"])));
    table("CATEGORY", of_files(categories)).print_titled("By category")?;
    let owners = largest(rows(&report["by_owner"], name_or_id));
    table("OWNER", of_files(owners)).print_titled("By owner")?;
    let ages = rows(&report["by_age"]["modified"], label);
    table("AGE", of_files(ages)).print_titled("By last change of content")?;
    let mut files = rows(&report["largest_files_on_disk"], path);
    // An earlier release has no such ranking, and some file systems report no blocks.
    if files.first().is_none_or(|file| file.disk_bytes == 0) {
        files = rows(&report["largest_files"], path);
    }
    files.iter_mut().for_each(|file| file.files = 1);
    table("PATH", of_files(largest(files))).print_titled("Largest files")?;

    let mut errors = Vec::new();
    errors.extend(first_rows(&report["error_list"]).map(|row| [path(row), text(&row["error"])]));
    errors.extend(more_errors(report).map(|more| [more, String::new()]));
    Table::new(["PATH", "ERROR"], errors).print_titled("Errors")?;
    if number(&report["errors"]) > 0 {
        line("")?;
        line(format_args!(
            "This audit is incomplete: {} entries could not be read.",
            count(&report["errors"])
        ))?;
    }
    Ok(())
}

/// Writes the first errors to standard error, as `find` does.
pub fn note_errors(report: &Value) {
    for row in first_rows(&report["error_list"]) {
        note(format_args!("{}: {}", path(row), text(&row["error"])));
    }
    more_errors(report).into_iter().for_each(note);
}

fn more_errors(report: &Value) -> Option<String> {
    let shown = first_rows(&report["error_list"]).count() as u64;
    let more = number(&report["errors"]).saturating_sub(shown);
    (more > 0).then(|| format!("(and {} more)", units::count(more)))
}

/// The largest directories at the first depth that has several, so that none holds another.
fn directories(report: &Value, total: &Row) -> Vec<Row> {
    let ranked = all_rows(&report["largest_directories"]);
    let at_depth = |depth: u64| ranked.iter().filter(move |row| row["depth"] == depth);
    let mut depth = 0;
    while at_depth(depth).count() == 1 && at_depth(depth + 1).count() > 0 {
        depth += 1;
    }
    let mut shown = largest(
        at_depth(depth)
            .map(|row| Row::new(path(row), row))
            .collect(),
    );
    let rest = total.without(&shown, "(the rest)");
    shown.push(rest);
    shown
}

fn rows(list: &Value, label: fn(&Value) -> String) -> Vec<Row> {
    let rows = all_rows(list).iter();
    rows.map(|row| Row::new(label(row), row)).collect()
}

fn largest(mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort_by_key(|row| Reverse((row.disk_bytes, row.bytes)));
    rows.truncate(MAX_ROWS);
    rows
}

fn table(heading: &str, rows: Vec<Row>) -> Table {
    let cells = rows.into_iter().filter(|row| !row.is_empty()).map(|row| {
        [
            units::bytes(row.disk_bytes),
            units::bytes(row.bytes),
            units::count(row.files),
            row.label,
        ]
    });
    Table::new([">ON DISK", ">SIZE", ">FILES", heading], cells)
}

fn label(row: &Value) -> String {
    text(&row["label"])
}

fn path(row: &Value) -> String {
    text(&row["path"])
}

fn name_or_id(owner: &Value) -> String {
    match &owner["name"] {
        Value::Null => text(&owner["id"]),
        name => text(name),
    }
}
