//! A complexity job's tables, as CSV or as JSON lines.

use std::io::{self, Write};

use paceline_protocol::Invalid;
use paceline_workload::{Error, Host, Output, Query, spreadsheet_text};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    history::Pinned,
    report::{Measured, Row, UnreadableFile},
};

pub fn choose<'a>(pinned: Option<&'a Pinned>, query: &Query) -> Result<Output<'a>, Invalid> {
    let choice = |field, names: [&'static str; 2]| match query.get(field) {
        None => Ok(names[0]),
        Some(given) => names.into_iter().find(|name| name == given).ok_or_else(|| {
            Invalid::field(
                field,
                format!(
                    "a complexity job has no {given:?}; use {} or {}",
                    names[0], names[1]
                ),
            )
        }),
    };
    let (extension, table) = (
        choice("format", ["csv", "jsonl"])?,
        choice("table", ["commits", "unreadable"])?,
    );
    let is_csv = extension == "csv";
    let write = move |host: &dyn Host, out: &mut dyn Write| {
        let measured = pinned
            .map(|pinned| Measured::read(pinned, host))
            .transpose()?;
        if table == "commits" {
            write_table(
                is_csv,
                Row::default(),
                measured.iter().flat_map(Measured::rows).map(Ok),
                out,
            )
        } else {
            let [path, reason, commit] = Default::default();
            write_table(
                is_csv,
                UnreadableFile {
                    path,
                    reason,
                    commit,
                },
                measured.iter().flat_map(|it| it.unreadable(host)),
                out,
            )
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

/// `blank` gives the headings, which a table without rows has too.
fn write_table<T: Serialize>(
    is_csv: bool,
    blank: T,
    mut rows: impl Iterator<Item = Result<T, Error>>,
    out: &mut dyn Write,
) -> Result<(), Error> {
    if !is_csv {
        return rows.try_for_each(|row| Ok(writeln!(out, "{}", json!(row?))?));
    }
    let fields = |row: T| {
        if let Value::Object(fields) = json!(row) {
            fields
        } else {
            Default::default()
        }
    };
    let mut csv = csv::Writer::from_writer(out);
    csv.write_record(fields(blank).keys())
        .map_err(io::Error::from)?;
    for row in rows {
        let cells = fields(row?).into_values().map(|value| match value {
            Value::String(text) => spreadsheet_text(text),
            Value::Null => String::new(),
            other => other.to_string(),
        });
        csv.write_record(cells).map_err(io::Error::from)?;
    }
    Ok(csv.flush()?)
}
