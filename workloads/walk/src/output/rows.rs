//! Streams the listing or the errors as CSV or JSON Lines, following a job that still runs.

use std::io::{self, Write};

use base64::{Engine, engine::general_purpose::STANDARD};
use paceline_protocol::Text;
use paceline_workload::{Error, Host, Output, WHOLE_STREAM, records};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    packed::unpack,
    paths,
    report::{Entry, EntryType, WalkError},
};

/// A row of the listing or of the errors.
pub trait Row: Serialize + DeserializeOwned + 'static {
    /// The CSV columns between `path` and `path_base64`.
    const COLUMNS: &str;
    fn path(&self) -> &Text;
    /// The cells of [`Row::COLUMNS`].
    fn cells(&self) -> Vec<String>;
}

/// The rows in `stream`, as `csv` or else as JSON Lines. With `follow`, it ends only with the job.
pub fn output<R: Row>(format: &str, stream: &'static str, follow: bool) -> Output<'static> {
    if format == "csv" {
        let write = Box::new(move |host: &dyn Host, out: &mut dyn Write| {
            writeln!(out, "path,{},path_base64", R::COLUMNS)?;
            write_rows(host, stream, follow, out, write_csv::<R>)
        });
        Output {
            content_type: "text/csv; charset=utf-8",
            extension: "csv",
            write,
        }
    } else {
        let write = Box::new(move |host: &dyn Host, out: &mut dyn Write| {
            write_rows(host, stream, follow, out, write_jsonl::<R>)
        });
        Output {
            content_type: "application/x-ndjson",
            extension: "jsonl",
            write,
        }
    }
}

fn write_rows<R: Row>(
    host: &dyn Host,
    stream: &str,
    follow: bool,
    out: &mut dyn Write,
    write: fn(&[R], &mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let mut unread = WHOLE_STREAM;
    loop {
        // Asking before reading ensures that the last read comes after the job's last commit.
        let had_ended = host.has_ended();
        for record in records(host, stream, unread.clone()) {
            let record = record?;
            write(&unpack(&record.data)?, out)?;
            unread.start = record.range.end;
        }
        if had_ended || !follow {
            return Ok(());
        }
        out.flush()?;
        host.wait_for_progress()?;
    }
}

fn write_jsonl<R: Row>(rows: &[R], out: &mut dyn Write) -> io::Result<()> {
    let mut lines = Vec::new();
    for row in rows {
        serde_json::to_writer(&mut lines, row)?;
        lines.push(b'\n');
    }
    out.write_all(&lines)
}

/// The file stays UTF-8: a path that is not is escaped, and given exactly in the last column.
fn write_csv<R: Row>(rows: &[R], out: &mut dyn Write) -> io::Result<()> {
    // Some spreadsheets also split at a semicolon or a tab, and a name could start a formula after
    // one.
    let mut csv = csv::WriterBuilder::new()
        .quote_style(csv::QuoteStyle::NonNumeric)
        .from_writer(out);
    for row in rows {
        let Text(path) = row.path();
        let text = str::from_utf8(path);
        let shown = text.map_or_else(|_| paths::printable(path), String::from);
        for cell in [shown].into_iter().chain(row.cells()) {
            csv.write_field(paceline_workload::spreadsheet_text(cell))?;
        }
        let exact = if text.is_ok() {
            String::new()
        } else {
            STANDARD.encode(path)
        };
        csv.write_record([exact])?;
    }
    csv.flush()
}

impl Row for Entry {
    const COLUMNS: &str =
        "type,bytes,disk_bytes,uid,owner,gid,group,mode,links,modified,accessed,changed";

    fn path(&self) -> &Text {
        &self.path
    }

    fn cells(&self) -> Vec<String> {
        let kind = match self.kind {
            EntryType::File => "file",
            EntryType::Directory => "directory",
            EntryType::Symlink => "symlink",
            EntryType::Other => "other",
        };
        vec![
            kind.into(),
            self.bytes.to_string(),
            self.disk_bytes.to_string(),
            self.uid.to_string(),
            self.owner.as_deref().unwrap_or_default().into(),
            self.gid.to_string(),
            self.group.as_deref().unwrap_or_default().into(),
            self.mode.clone(),
            self.links.to_string(),
            self.modified.to_string(),
            self.accessed.to_string(),
            self.changed.to_string(),
        ]
    }
}

impl Row for WalkError {
    const COLUMNS: &str = "error";

    fn path(&self) -> &Text {
        &self.path
    }

    fn cells(&self) -> Vec<String> {
        vec![self.error.clone()]
    }
}
