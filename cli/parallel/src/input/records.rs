//! Reads the header of each source, and splits its lines into columns.

use std::os::unix::ffi::OsStrExt;

use anyhow::{Context, bail, ensure};
use regex::bytes::Regex;

use super::{
    combine::combine,
    lines::{Lines, Reader, has_open_quote},
    work::{Record, Records},
};
use crate::{
    bytes::Bytes,
    messages::{shortened, text},
    options::{Options, SourceValues, unescape},
    pattern,
    template::Header,
};

const CANNOT_READ: &str = "cannot read the input";

/// All sources together.
pub struct Table {
    pub header: Header,
    pub records: Records,
}

impl Table {
    /// Blocks until each source has given its first argument, or has ended.
    pub fn read(readers: Vec<Reader>, options: &Options) -> anyhow::Result<Self> {
        let splitter = Splitter::new(options)?;
        let mut header = Header::default();
        let mut sources = Vec::new();
        for (index, reader) in readers.into_iter().enumerate() {
            let mut lines = Lines::new(reader, options);
            if index == 0 && options.has("skip-first-line") {
                lines.next_line().context(CANNOT_READ)?;
            }
            if let Some(wanted) = &options.input.header {
                header.files.extend(file_name(options, index));
                if wanted != b"0" {
                    let line = lines.next_line().context(CANNOT_READ)?;
                    header
                        .columns
                        .extend(splitter.names(&line.unwrap_or_default()));
                }
            }
            sources.push(records(lines, splitter.clone()));
        }
        let records = combine(sources, options);
        Ok(Self { header, records })
    }
}

fn file_name(options: &Options, index: usize) -> Option<Bytes> {
    match &options.input.sources.get(index)?.values {
        SourceValues::File(path) => Some(path.as_os_str().as_bytes().to_vec()),
        SourceValues::Words(_) => None,
    }
}

fn records(mut lines: Lines, splitter: Splitter) -> Records {
    Box::new(std::iter::from_fn(move || {
        let line = lines.next_argument().context(CANNOT_READ).transpose()?;
        Some(line.and_then(|line| splitter.record(line)))
    }))
}

#[derive(Clone)]
enum Splitter {
    None,
    Pattern(Regex),
    Csv(u8),
}

impl Splitter {
    fn new(options: &Options) -> anyhow::Result<Self> {
        let given = options.input.column_separator.as_deref();
        let splitter = match given {
            _ if options.has("csv") => match unescape(given.unwrap_or(b","))[..] {
                [byte] => Self::Csv(byte),
                _ => bail!(
                    "with --csv, --colsep must be one character, but it is `{}`",
                    text(given.unwrap_or_default())
                ),
            },
            Some(given) => Self::Pattern(pattern::compile(given)?),
            None if options.input.header.is_some() => Self::Pattern(pattern::compile(b"\t")?),
            None => Self::None,
        };
        Ok(splitter)
    }

    /// As in GNU parallel, the names keep their white space and their quotation marks.
    fn names(&self, header: &[u8]) -> Vec<Bytes> {
        let header = header.strip_suffix(b"\r").unwrap_or(header);
        let names = match self {
            Self::None => vec![header],
            Self::Pattern(separator) => pattern::split(separator, header),
            Self::Csv(separator) => header.split(|byte| byte == separator).collect(),
        };
        names.into_iter().map(Vec::from).collect()
    }

    fn record(&self, line: Bytes) -> anyhow::Result<Record> {
        let record = match self {
            Self::None => vec![line],
            Self::Pattern(separator) => {
                let fields = pattern::split(separator, &line);
                fields.into_iter().map(Vec::from).collect()
            }
            Self::Csv(separator) => csv_fields(&line, *separator)?,
        };

        Ok(record)
    }
}

fn csv_fields(row: &[u8], separator: u8) -> anyhow::Result<Record> {
    ensure!(
        !has_open_quote(row),
        "a quotation mark is not closed in this row of the CSV: {}",
        shortened(row)
    );
    let row = row.strip_suffix(b"\r").unwrap_or(row);
    // The row is whole already, so its terminator is a byte that no row has.
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(separator)
        .terminator(csv::Terminator::Any(0))
        .from_reader(row);
    match reader.byte_records().next() {
        Some(fields) => Ok(fields?.iter().map(Vec::from).collect()),
        None => Ok(vec![Vec::new()]),
    }
}
