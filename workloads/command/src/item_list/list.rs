//! The items of a file, one at a time, in any of the formats.

use std::io::{self, BufRead, BufReader, Read};

use paceline_usercode::environment::MAX_ARGUMENT_BYTES;

use super::{
    error::ListError,
    headings::Headings,
    table::Table,
    text::{self, UTF8_MARK},
};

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

/// The items of a file, one at a time.
pub struct ItemList<'a> {
    source: Source<'a>,
    /// The item that was read last.
    item: Vec<u8>,
}

enum Source<'a> {
    Lines(Splitter<'a>),
    NulSeparated(Splitter<'a>),
    /// With the position of the column.
    Table(Box<Table<'a>>, usize),
}

impl<'a> ItemList<'a> {
    pub fn new(input: impl Read + 'a, format: Format<'_>) -> Result<Self, ListError> {
        let source = match format {
            Format::NulSeparated => Source::NulSeparated(Splitter::new(input, 0)),
            Format::Lines => {
                let text = text::decode(input)?;
                let has_mac_line_ends = text.start.contains(&b'\r') && !text.start.contains(&b'\n');
                let line_end = if has_mac_line_ends { b'\r' } else { b'\n' };
                Source::Lines(Splitter::new(text.into_reader(), line_end))
            }
            Format::Column(heading) => {
                let text = text::decode(input)?;
                let headings = Headings::find(&text.start, heading)?;
                let position = headings.position(heading)?;
                Source::Table(Box::new(Table::new(text, &headings)?), position)
            }
        };
        Ok(Self {
            source,
            item: Vec::new(),
        })
    }

    pub fn next_item(&mut self) -> Result<Option<&[u8]>, ListError> {
        while let Some(number) = self.read_entry()? {
            if let Err(cause) = check_item(&self.item) {
                let unit = match self.source {
                    Source::NulSeparated(_) => "item",
                    Source::Lines(_) | Source::Table(..) => "line",
                };
                return Err(ListError::Malformed(format!("{unit} {number} {cause}")));
            }
            if !self.item.is_empty() {
                return Ok(Some(&self.item));
            }
        }
        Ok(None)
    }

    /// Reads the next line, part or cell into `item`, even an empty one. Gives its number in the file.
    fn read_entry(&mut self) -> Result<Option<u64>, ListError> {
        self.item.clear();
        match &mut self.source {
            Source::Table(table, position) => {
                let line = table.advance()?;
                self.item.extend(
                    table
                        .cell(*position)
                        .filter(|_| line.is_some())
                        .unwrap_or_default(),
                );
                Ok(line)
            }
            Source::NulSeparated(parts) => Ok(parts.read(&mut self.item)?),
            Source::Lines(lines) => {
                let number = lines.read(&mut self.item)?;
                tidy_line(&mut self.item);
                Ok(number)
            }
        }
    }
}

/// Cuts a stream into parts at a separator.
struct Splitter<'a> {
    input: Box<dyn BufRead + 'a>,
    separator: u8,
    parts_read: u64,
}

impl<'a> Splitter<'a> {
    fn new(input: impl Read + 'a, separator: u8) -> Self {
        Self {
            input: Box::new(BufReader::new(input)),
            separator,
            parts_read: 0,
        }
    }

    /// Reads the next part, and gives its number. A part that is far too long for an item is cut
    /// short, so that it cannot fill the memory.
    fn read(&mut self, part: &mut Vec<u8>) -> io::Result<Option<u64>> {
        let mut input = self.input.by_ref().take(2 * MAX_ARGUMENT_BYTES as u64);
        if input.read_until(self.separator, part)? == 0 {
            return Ok(None);
        }
        if part.last() == Some(&self.separator) {
            part.pop();
        }
        self.parts_read += 1;
        Ok(Some(self.parts_read))
    }
}

/// Refuses an item that cannot be a program's argument. The cause follows words such as "line 7".
pub(crate) fn check_item(item: &[u8]) -> Result<(), String> {
    if item.contains(&0) {
        let cause = "has a NUL in it, which no argument can hold; \
                     for a file whose items end with NULs, use -0";
        return Err(cause.into());
    }
    if item.len() > MAX_ARGUMENT_BYTES {
        return Err(format!(
            "is longer than the {MAX_ARGUMENT_BYTES} bytes that fit in an argument"
        ));
    }
    Ok(())
}

/// Removes what is not part of a line's item, and empties a line that is blank.
fn tidy_line(line: &mut Vec<u8>) {
    while line.last() == Some(&b'\r') {
        line.pop();
    }
    // Files that were joined have a byte-order mark wherever one of them began.
    if line.starts_with(UTF8_MARK) {
        line.drain(..UTF8_MARK.len());
    }
    if line.trim_ascii().is_empty() {
        line.clear();
    }
}
