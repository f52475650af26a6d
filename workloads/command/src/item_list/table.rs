//! One column of a CSV file, with whichever separator a spreadsheet chose and any titles above the headings.

use std::io::{self, Read, Take};

use csv::{ByteRecord, Reader, ReaderBuilder};

use super::{ListError, text::Decoded};

const SEPARATORS: [u8; 4] = *b",;\t|";
/// Stands for the separator of a file with one column, whose cells may hold any of the others unquoted.
const NO_SEPARATOR: u8 = 0x1f;
/// How far down the headings are looked for.
const TITLE_ROWS: usize = 30;
const MAX_ROW_BYTES: u64 = 16 << 20;
/// A row that is added after the last. A quote that is never closed swallows it.
const END_ROW: &[u8] = b"\n\0end\n";

pub struct Column<'a> {
    rows: Reader<Take<Box<dyn Read + 'a>>>,
    row: ByteRecord,
    position: usize,
    width: usize,
}

/// A row that may be the headings.
struct Headings {
    separator: u8,
    row: usize,
    cells: Vec<String>,
}

impl<'a> Column<'a> {
    pub fn find(text: Decoded<'a>, heading: &str) -> Result<Self, ListError> {
        let candidates: Vec<Headings> = SEPARATORS
            .iter()
            .flat_map(|&separator| first_rows(&text.start, separator))
            .collect();
        let best = |fits: &dyn Fn(&Headings) -> bool| {
            candidates
                .iter()
                .rev()
                .filter(|row| fits(row))
                .max_by_key(|row| (row.cells.len(), usize::MAX - row.row))
        };
        let Some(headings) = best(&|row| !row.positions(heading).is_empty()) else {
            let known = best(&|_| true).map_or("the file is empty".into(), |row| {
                let shown: Vec<String> = row
                    .cells
                    .iter()
                    .take(30)
                    .map(|cell| cell.chars().take(60).collect())
                    .collect();
                format!("the columns are {shown:?}")
            });
            return Err(ListError::Malformed(format!(
                "there is no column {heading:?}; {known}"
            )));
        };
        let [position] = headings.positions(heading)[..] else {
            return Err(ListError::Malformed(format!(
                "more than one column is named {heading:?}; rename one"
            )));
        };
        let width = headings.cells.len();
        let separator = if width == 1 {
            NO_SEPARATOR
        } else {
            headings.separator
        };
        let input: Box<dyn Read> = Box::new(text.into_reader().chain(END_ROW));
        let rows = reader(input.take(MAX_ROW_BYTES), separator);
        let mut column = Self {
            rows,
            row: ByteRecord::new(),
            position,
            width,
        };
        for _ in 0..=headings.row {
            column.next_row()?;
        }
        Ok(column)
    }

    /// Adds the next row's cell to `item`, and gives the row's line.
    pub fn read(&mut self, item: &mut Vec<u8>) -> Result<Option<u64>, ListError> {
        let Some(line) = self.next_row()? else {
            return Ok(None);
        };
        if self
            .row
            .iter()
            .skip(self.width)
            .any(|cell| !cell.trim_ascii().is_empty())
        {
            return Err(ListError::Malformed(format!(
                "line {line} has {} cells under {} headings; put quotes round a cell that holds the separator",
                self.row.len(),
                self.width
            )));
        }
        item.extend(self.row.get(self.position).unwrap_or_default().trim_ascii());
        Ok(Some(line))
    }

    fn next_row(&mut self) -> Result<Option<u64>, ListError> {
        self.rows.get_mut().set_limit(MAX_ROW_BYTES);
        let has_row =
            self.rows
                .read_byte_record(&mut self.row)
                .map_err(|error| match error.into_kind() {
                    csv::ErrorKind::Io(error) => error,
                    other => io::Error::other(format!("{other:?}")),
                })?;
        if !has_row || self.row.as_slice() == END_ROW.trim_ascii() {
            return Ok(None);
        }
        let line = self.row.position().map_or(0, csv::Position::line);
        if self.row.as_slice().ends_with(END_ROW) || self.rows.get_ref().limit() == 0 {
            return Err(ListError::Malformed(format!(
                "a quote on line {line} is never closed"
            )));
        }
        Ok(Some(line))
    }
}

impl Headings {
    /// Case counts only where it tells two columns apart.
    fn positions(&self, heading: &str) -> Vec<usize> {
        let matching = |fold: fn(&str) -> String| {
            let wanted = fold(heading.trim());
            (0..self.cells.len())
                .filter(|&position| fold(&self.cells[position]) == wanted)
                .collect::<Vec<_>>()
        };
        Some(matching(str::to_owned))
            .filter(|exact| !exact.is_empty())
            .unwrap_or_else(|| matching(str::to_lowercase))
    }
}

fn first_rows(start: &[u8], separator: u8) -> Vec<Headings> {
    let rows = reader(start, separator)
        .into_byte_records()
        .map_while(Result::ok)
        .take(TITLE_ROWS);
    let cells = |row: ByteRecord| {
        row.iter()
            .map(|cell| String::from_utf8_lossy(cell).trim().to_owned())
            .collect()
    };
    rows.enumerate()
        .map(|(row, record)| Headings {
            separator,
            row,
            cells: cells(record),
        })
        .collect()
}

fn reader<R: Read>(input: R, separator: u8) -> Reader<R> {
    ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(input)
}
