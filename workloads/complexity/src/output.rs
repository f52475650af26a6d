//! A complexity job's tables, as CSV or as JSON lines.

use std::io::{self, Write};

use paceline_protocol::Invalid;
use paceline_workload::{Error, Host, Output, Query, spreadsheet_text};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{history::Pinned, measured::Measured};

// Programs may read CSV by position and count its columns. So these never change, and newer fields
// are only in JSON lines.
const COMMIT_COLUMNS: &[&str] = &[
    "commit",
    "time",
    "author",
    "subject",
    "files",
    "unreadable_files",
    "functions",
    "total_complexity",
    "average_complexity",
    "mean_function_complexity",
    "max_function_complexity",
    "average_change",
    "total_change",
    "is_merge",
];
const UNREADABLE_COLUMNS: &[&str] = &["path", "reason", "commit"];

/// The table that a query asks for. A job whose history is not yet pinned has empty tables.
pub fn choose<'a>(pinned: Option<&'a Pinned>, query: &Query) -> Result<Output<'a>, Invalid> {
    let extension = one_of(query, "format", "csv", "jsonl")?;
    let table = one_of(query, "table", "commits", "unreadable")?;
    let is_csv = extension == "csv";
    let write = move |host: &dyn Host, out: &mut dyn Write| {
        let measured = pinned
            .map(|pinned| Measured::read(pinned, host))
            .transpose()?;
        if table == "commits" {
            let rows = measured.iter().flat_map(Measured::rows);
            write_table(is_csv.then_some(COMMIT_COLUMNS), rows, out)
        } else {
            let files = measured.map(|it| it.unreadable(host)).transpose()?;
            let rows = files.into_iter().flatten();
            write_table(is_csv.then_some(UNREADABLE_COLUMNS), rows, out)
        }
    };
    let content_type = if is_csv {
        "text/csv; charset=utf-8"
    } else {
        "application/x-ndjson"
    };
    Ok(Output {
        content_type,
        extension,
        write: Box::new(write),
    })
}

/// A parameter that has two possible values.
fn one_of(
    query: &Query,
    field: &str,
    default: &'static str,
    other: &'static str,
) -> Result<&'static str, Invalid> {
    match query.get(field) {
        None => Ok(default),
        Some(given) if given == default => Ok(default),
        Some(given) if given == other => Ok(other),
        Some(given) => {
            let cause = format!("a complexity job has no {given:?}; use {default} or {other}");
            Err(Invalid::field(field, cause))
        }
    }
}

/// Writes CSV if it has columns, and JSON lines if not.
fn write_table<T: Serialize>(
    csv_columns: Option<&[&str]>,
    rows: impl Iterator<Item = T>,
    out: &mut dyn Write,
) -> Result<(), Error> {
    if let Some(columns) = csv_columns {
        return write_csv(columns, rows, out);
    }
    for row in rows {
        writeln!(out, "{}", json!(row))?;
    }
    Ok(())
}

fn write_csv<T: Serialize>(
    columns: &[&str],
    rows: impl Iterator<Item = T>,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(columns).map_err(io::Error::from)?;
    for row in rows {
        let mut fields = json!(row);
        let cells = columns.iter().map(|&column| match fields[column].take() {
            Value::String(text) => spreadsheet_text(text),
            Value::Null => String::new(),
            other => other.to_string(),
        });
        csv.write_record(cells).map_err(io::Error::from)?;
    }
    Ok(csv.flush()?)
}
