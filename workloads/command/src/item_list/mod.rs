//! Reads a list of items as a stream, however its file was saved.

mod table;
mod text;

use std::io::{self, BufRead, BufReader, Read};

use paceline_usercode::environment::MAX_ARGUMENT_BYTES;

const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";

/// How a file holds its items. Empty items are skipped, and bytes that are not UTF-8 pass unchanged.
#[derive(Clone, Copy, Debug)]
pub enum Format<'a> {
    /// One item a line, in UTF-8 or UTF-16, with any system's line ends.
    Lines,
    /// Raw bytes between NULs.
    NulSeparated,
    /// The column of a CSV file that has this heading.
    Column(&'a str),
}

#[derive(Debug, thiserror::Error)]
pub enum ListError {
    /// The file is not a list in this format. The text says where, and what to do.
    #[error("{0}")]
    Malformed(String),
    #[error(transparent)]
    Io(io::Error),
}

impl From<io::Error> for ListError {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(Self::Io)
    }
}

/// The items of a file, one at a time.
pub struct ItemList<'a> {
    source: Source<'a>,
    item: Vec<u8>,
}

enum Source<'a> {
    Separated {
        input: Box<dyn BufRead + 'a>,
        separator: u8,
        number: u64,
    },
    Table(Box<table::Column<'a>>),
}

impl<'a> ItemList<'a> {
    pub fn new(input: impl Read + 'a, format: Format<'_>) -> Result<Self, ListError> {
        let separated = |input, separator| Source::Separated {
            input,
            separator,
            number: 0,
        };
        let source = match format {
            Format::NulSeparated => separated(Box::new(BufReader::new(input)), 0),
            Format::Lines => {
                let text = text::decode(input)?;
                let has_mac_line_ends = text.start.contains(&b'\r') && !text.start.contains(&b'\n');
                let separator = if has_mac_line_ends { b'\r' } else { b'\n' };
                separated(Box::new(BufReader::new(text.into_reader())), separator)
            }
            Format::Column(heading) => Source::Table(Box::new(table::Column::find(
                text::decode(input)?,
                heading,
            )?)),
        };
        Ok(Self {
            source,
            item: Vec::new(),
        })
    }

    pub fn next_item(&mut self) -> Result<Option<&[u8]>, ListError> {
        let Self { source, item } = self;
        loop {
            item.clear();
            let (place, number) = match source {
                Source::Table(column) => match column.read(item)? {
                    Some(line) => ("line", line),
                    None => return Ok(None),
                },
                Source::Separated {
                    input,
                    separator,
                    number,
                } => {
                    if input
                        .take(2 * MAX_ARGUMENT_BYTES as u64)
                        .read_until(*separator, item)?
                        == 0
                    {
                        return Ok(None);
                    }
                    item.pop_if(|last| last == separator);
                    *number += 1;
                    if *separator != 0 {
                        tidy_line(item);
                    }
                    (if *separator == 0 { "item" } else { "line" }, *number)
                }
            };
            check_item(item)
                .map_err(|cause| ListError::Malformed(format!("{place} {number} {cause}")))?;
            if !item.is_empty() {
                return Ok(Some(item));
            }
        }
    }
}

/// Refuses an item that cannot be a program's argument. The cause reads on from the item's place.
pub(crate) fn check_item(item: &[u8]) -> Result<(), String> {
    if item.contains(&0) {
        Err("has a NUL in it, which no argument can hold; for a file whose items end with NULs, use -0"
            .into())
    } else if item.len() > MAX_ARGUMENT_BYTES {
        Err(format!(
            "is longer than the {MAX_ARGUMENT_BYTES} bytes that fit in an argument"
        ))
    } else {
        Ok(())
    }
}

/// Joined files have a byte-order mark wherever one of them began.
fn tidy_line(line: &mut Vec<u8>) {
    while line.pop_if(|last| *last == b'\r').is_some() {}
    if line.starts_with(UTF8_MARK) {
        line.drain(..UTF8_MARK.len());
    }
    if line.trim_ascii().is_empty() {
        line.clear();
    }
}
