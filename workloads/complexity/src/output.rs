//! A complexity job's tables, as CSV or as JSON lines.

use std::io::{self, Write};

use paceline_protocol::Invalid;
use paceline_workload::{Error, Host, Output, Query, spreadsheet_text};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::{history::Pinned, measured::Measured};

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
            write_table(is_csv, rows.map(Ok), out)
        } else {
            let rows = measured
                .iter()
                .flat_map(|measured| measured.unreadable(host));
            write_table(is_csv, rows, out)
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

fn write_table<T: Default + Serialize>(
    is_csv: bool,
    rows: impl Iterator<Item = Result<T, Error>>,
    out: &mut dyn Write,
) -> Result<(), Error> {
    if is_csv {
        return write_csv(rows, out);
    }
    for row in rows {
        writeln!(out, "{}", json!(row?))?;
    }
    Ok(())
}

fn write_csv<T: Default + Serialize>(
    rows: impl Iterator<Item = Result<T, Error>>,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut csv = csv::Writer::from_writer(out);
    // The headings come from a blank row, so a table without rows has them too.
    let blank = fields_of(T::default());
    csv.write_record(blank.keys()).map_err(io::Error::from)?;
    for row in rows {
        let cells = fields_of(row?).into_values().map(|value| match value {
            Value::String(text) => spreadsheet_text(text),
            Value::Null => String::new(),
            other => other.to_string(),
        });
        csv.write_record(cells).map_err(io::Error::from)?;
    }
    Ok(csv.flush()?)
}

fn fields_of(row: impl Serialize) -> Map<String, Value> {
    match json!(row) {
        Value::Object(fields) => fields,
        _ => Map::new(),
    }
}
