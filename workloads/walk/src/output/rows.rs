//! Writes a walk's tables as CSV or JSON Lines. The listing and the errors can follow a running job.

use std::io::{self, Write};

use base64::{Engine, engine::general_purpose::STANDARD};
use paceline_protocol::Text;
use paceline_workload::{Error, Host, Output, OutputWriter, WHOLE_STREAM, records};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    packed::unpack,
    paths,
    report::{Entry, EntryType, WalkError},
};

/// A row of one of a walk's tables.
pub trait Row: Serialize {
    /// The CSV columns between `path` and `path_base64`.
    const COLUMNS: &str;
    fn path(&self) -> &Text;
    /// The cells of [`Row::COLUMNS`].
    fn cells(&self) -> Vec<String>;
}

#[derive(Clone, Copy)]
pub enum RowFormat {
    Csv,
    JsonLines,
}

impl RowFormat {
    /// A product in this format, whose rows `write` gives.
    pub fn output(self, write: OutputWriter<'_>) -> Output<'_> {
        let (content_type, extension) = match self {
            Self::Csv => ("text/csv; charset=utf-8", "csv"),
            Self::JsonLines => ("application/x-ndjson", "jsonl"),
        };
        Output {
            content_type,
            extension,
            write,
        }
    }

    /// Writes the headings, if the format has any.
    pub fn start<R: Row>(self, out: &mut dyn Write) -> io::Result<TableWriter<'_>> {
        if let Self::JsonLines = self {
            return Ok(TableWriter::JsonLines(out));
        }
        writeln!(out, "path,{},path_base64", R::COLUMNS)?;
        // Some spreadsheets also split at a semicolon or a tab, and a name could start a formula
        // after one.
        let csv = csv::WriterBuilder::new()
            .quote_style(csv::QuoteStyle::NonNumeric)
            .from_writer(out);
        Ok(TableWriter::Csv(Box::new(csv)))
    }
}

/// A table whose headings have been written.
pub enum TableWriter<'a> {
    Csv(Box<csv::Writer<&'a mut dyn Write>>),
    JsonLines(&'a mut dyn Write),
}

impl TableWriter<'_> {
    pub fn write(&mut self, row: &impl Row) -> io::Result<()> {
        match self {
            Self::Csv(csv) => write_csv(row, csv),
            Self::JsonLines(out) => {
                let mut line = serde_json::to_vec(row)?;
                line.push(b'\n');
                out.write_all(&line)
            }
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Csv(csv) => csv.flush(),
            Self::JsonLines(out) => out.flush(),
        }
    }
}

/// Writes the rows in `stream`. With `follow`, it ends only with the job.
pub fn write_stored<R: Row + DeserializeOwned>(
    stream: &str,
    format: RowFormat,
    follow: bool,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut writer = format.start::<R>(out)?;
    let mut unread = WHOLE_STREAM;
    loop {
        // Asking before reading ensures that the last read comes after the job's last commit.
        let had_ended = host.has_ended();
        for record in records(host, stream, unread.clone()) {
            let record = record?;
            for row in unpack::<R>(&record.data)? {
                writer.write(&row)?;
            }
            unread.start = record.range.end;
        }
        writer.flush()?;
        if had_ended || !follow {
            return Ok(());
        }
        host.wait_for_progress()?;
    }
}

/// The file stays UTF-8: a path that is not is escaped, and given exactly in the last column.
fn write_csv(row: &impl Row, csv: &mut csv::Writer<&mut dyn Write>) -> io::Result<()> {
    let Text(path) = row.path();
    let text = str::from_utf8(path);
    let shown = text.map_or_else(|_| paths::printable(path), String::from);
    for cell in [shown].into_iter().chain(row.cells()) {
        // A negative number starts as a formula may, but it is none.
        if cell.parse::<i64>().is_ok_and(i64::is_negative) {
            csv.write_field(cell)?;
        } else {
            csv.write_field(paceline_workload::spreadsheet_text(cell))?;
        }
    }
    let exact = if text.is_ok() {
        String::new()
    } else {
        STANDARD.encode(path)
    };
    Ok(csv.write_record([exact])?)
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
