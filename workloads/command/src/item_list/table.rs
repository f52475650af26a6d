//! Reads one column of a CSV file.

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

/// The cells under one heading.
pub struct Column<'a> {
    /// Its input has a limit, which is set anew for each row.
    rows: Reader<Take<Box<dyn Read + 'a>>>,
    /// The row that was read last.
    row: ByteRecord,
    /// Which of a row's cells is in this column.
    position: usize,
    /// How many headings there are.
    width: usize,
}

impl<'a> Column<'a> {
    pub fn find(text: Decoded<'a>, heading: &str) -> Result<Self, ListError> {
        let headings = Headings::find(&text.start, heading)?;
        let width = headings.cells.len();
        let separator = if width == 1 {
            NO_SEPARATOR
        } else {
            headings.separator
        };
        let input: Box<dyn Read> = Box::new(text.into_reader().chain(END_ROW));
        let mut column = Self {
            rows: csv_reader(input.take(MAX_ROW_BYTES), separator),
            row: ByteRecord::new(),
            position: headings.position(heading)?,
            width,
        };
        for _ in 0..=headings.row {
            column.next_row()?;
        }
        Ok(column)
    }

    /// Adds the next row's cell to `item`, and gives the number of the row's line.
    pub fn read(&mut self, item: &mut Vec<u8>) -> Result<Option<u64>, ListError> {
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
        let cell = self.row.get(self.position).unwrap_or_default();
        item.extend(cell.trim_ascii());
        Ok(Some(line))
    }

    /// Reads the next row into `row`, and gives the number of its line.
    fn next_row(&mut self) -> Result<Option<u64>, ListError> {
        self.rows.get_mut().set_limit(MAX_ROW_BYTES);
        let has_row = self.rows.read_byte_record(&mut self.row).map_err(into_io)?;
        if !has_row || self.row.as_slice() == END_ROW.trim_ascii() {
            return Ok(None);
        }
        let line = self.row.position().map_or(0, csv::Position::line);
        let is_too_long = self.rows.get_ref().limit() == 0;
        if is_too_long || self.row.as_slice().ends_with(END_ROW) {
            let cause = format!("a quote on line {line} is never closed");
            return Err(ListError::Malformed(cause));
        }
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
