//! Reads the rows of a CSV file.

use std::io::{self, Read, Take};

use csv::{ByteRecord, Reader};

use super::{
    error::ListError,
    headings::{Headings, csv_reader},
    text::Decoded,
};

/// Stands for the separator of a file with one column, whose cells may hold commas unquoted.
const NO_SEPARATOR: u8 = 0x1f;
const MAX_ROW_BYTES: u64 = 16 << 20;
/// A row that is added after the last. If it turns up inside a cell, a quote was never closed.
const END_ROW: &[u8] = b"\n\0end\n";

/// The rows below a CSV's headings.
pub struct Table<'a> {
    /// Its input has a limit, which is set anew for each row.
    rows: Reader<Take<Box<dyn Read + 'a>>>,
    /// The row that was read last.
    row: ByteRecord,
    /// How many headings there are.
    width: usize,
    /// Whether its first line ends in CR LF.
    has_crlf: bool,
    /// The line on which the next row begins, unless empty lines come first.
    next_line: u64,
    /// How many empty lines have been passed below the headings.
    pub empty_lines: u64,
}

impl<'a> Table<'a> {
    pub fn new(text: Decoded<'a>, headings: &Headings) -> Result<Self, ListError> {
        let width = headings.cells.len();
        let separator = if width == 1 {
            NO_SEPARATOR
        } else {
            headings.separator
        };
        let first_line = text.start.split(|&byte| byte == b'\n').next();
        let has_crlf = first_line.is_some_and(|line| line.ends_with(b"\r"));
        let before_end_row: &[u8] = if has_crlf { b"\r" } else { b"" };
        let input: Box<dyn Read> =
            Box::new(text.into_reader().chain(before_end_row).chain(END_ROW));
        let mut table = Self {
            rows: csv_reader(input.take(MAX_ROW_BYTES), separator),
            row: ByteRecord::new(),
            width,
            has_crlf,
            next_line: 1,
            empty_lines: 0,
        };
        for _ in 0..=headings.row {
            table.next_row()?;
        }
        table.empty_lines = 0;
        Ok(table)
    }

    /// Reads the next row, and gives the number of its line.
    pub fn advance(&mut self) -> Result<Option<u64>, ListError> {
        let Some(line) = self.next_row()? else {
            return Ok(None);
        };
        let mut extra_cells = self.row.iter().skip(self.width);
        if extra_cells.any(|cell| !cell.trim_ascii().is_empty()) {
            return Err(ListError::Malformed(format!(
                "line {line} has {} cells under {} headings; \
                 put quotes round a cell that holds the separator",
                self.row.len(),
                self.width
            )));
        }
        Ok(Some(line))
    }

    /// A cell of the row that was read last, unless the row ends before it.
    pub fn cell(&self, position: usize) -> Option<&[u8]> {
        self.row.get(position).map(<[u8]>::trim_ascii)
    }

    /// Reads the next row into `row`, and gives the number of its line.
    fn next_row(&mut self) -> Result<Option<u64>, ListError> {
        self.rows.get_mut().set_limit(MAX_ROW_BYTES);
        let has_row = self.rows.read_byte_record(&mut self.row).map_err(into_io)?;
        if !has_row {
            return Ok(None);
        }
        // The reader passes over empty lines unseen, so a row's line is counted back from where the row ends.
        let inner_lines = self
            .row
            .as_slice()
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count() as u64;
        let line = self.rows.position().line() - inner_lines;
        if self.row.as_slice() == END_ROW.trim_ascii() {
            // Both of the added row's line ends have been read.
            self.empty_lines += line.saturating_sub(self.next_line + 2);
            return Ok(None);
        }
        let is_too_long = self.rows.get_ref().limit() == 0;
        if is_too_long || self.row.as_slice().ends_with(END_ROW) {
            let cause = format!("a quote on line {line} is never closed");
            return Err(ListError::Malformed(cause));
        }
        // The reader stops after a LF, but between a CR and its LF.
        let line = (line - u64::from(!self.has_crlf)).max(1);
        self.empty_lines += line.saturating_sub(self.next_line);
        self.next_line = line + inner_lines + 1;
        Ok(Some(line))
    }
}

/// Gives back the input's own error, which may hold a [`ListError`].
fn into_io(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
