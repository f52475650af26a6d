//! Finds the row of headings in a CSV file, below any titles, and the separator that the file uses.

use std::{cmp::Reverse, io::Read};

use csv::{Reader, ReaderBuilder};

use super::error::ListError;

/// The separators that spreadsheets write, the most likely first.
const SEPARATORS: [u8; 4] = *b",;\t|";
/// How many rows from the top may be the headings.
const MAX_TITLE_ROWS: usize = 30;
pub const NOT_UTF8: &str = "a heading is not UTF-8, so nothing can name it; save the file as UTF-8";

/// A row that may be the headings, if the file has this separator.
pub struct Headings {
    pub separator: u8,
    /// How many rows are above it.
    pub row: usize,
    pub cells: Vec<String>,
}

impl Headings {
    /// Finds the row that has `heading`, given the start of a file.
    pub fn find(start: &[u8], heading: &str) -> Result<Self, ListError> {
        let candidates = SEPARATORS
            .iter()
            .flat_map(|&separator| first_rows(start, separator));
        let (matching, others): (Vec<_>, Vec<_>) =
            candidates.partition(|row| !row.positions(heading).is_empty());
        if let Some(headings) = most_likely(matching) {
            return Ok(headings);
        }
        let instead = match most_likely(others) {
            Some(headings) => headings.describe(),
            None => "the file is empty".into(),
        };
        let cause = format!("there is no column {heading:?}; {instead}");
        Err(ListError::Malformed(cause))
    }

    /// Finds the row that has the most of these headings. With none wanted, it finds the widest row.
    pub fn find_most(start: &[u8], wanted: &[&str]) -> Result<Self, ListError> {
        let matches = |row: &Self| {
            wanted
                .iter()
                .filter(|it| !row.positions(it).is_empty())
                .count()
        };
        let mut rows: Vec<_> = SEPARATORS
            .iter()
            .flat_map(|&it| first_rows(start, it))
            .collect();
        let most = rows.iter().map(matches).max().unwrap_or(0);
        rows.retain(|row| matches(row) == most && row.named_cells() > 0);
        rows.sort_by_key(|row| (Reverse(row.named_cells()), row.row));
        let mut rows = rows.into_iter();
        let refuse = |cause| Err(ListError::Malformed(cause));
        let Some(best) = rows.next() else {
            return refuse("the file is empty".into());
        };
        if most == 0 && !wanted.is_empty() {
            return refuse(format!(
                "the command has {{{}}}, but no such heading is in the first {MAX_TITLE_ROWS} rows; {}",
                wanted.join("}, {"),
                best.describe()
            ));
        }
        let is_rival = |other: &Self| {
            other.separator != best.separator
                && other.named_cells() == best.named_cells()
                && other.cells != best.cells
        };
        if let Some(rival) = rows.find(is_rival).filter(|_| best.cells.len() > 1) {
            return refuse(format!(
                "the separator could be {:?} or {:?}, so the columns could be {:?} or {:?}; \
                 put quotes round a heading that holds one of them",
                char::from(best.separator),
                char::from(rival.separator),
                best.shortened(),
                rival.shortened()
            ));
        }
        Ok(best)
    }

    fn named_cells(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// The position of the one column that has `heading`.
    pub fn position(&self, heading: &str) -> Result<usize, ListError> {
        let [position] = self.positions(heading)[..] else {
            let cause = format!("more than one column is named {heading:?}; rename one");
            return Err(ListError::Malformed(cause));
        };
        Ok(position)
    }

    /// The columns that have `heading`. Case counts only where it tells two columns apart.
    pub fn positions(&self, heading: &str) -> Vec<usize> {
        let heading = heading.trim();
        let exact = self.positions_where(|cell| cell == heading);
        if !exact.is_empty() {
            return exact;
        }
        let lowercase = heading.to_lowercase();
        self.positions_where(|cell| cell.to_lowercase() == lowercase)
    }

    fn positions_where(&self, test: impl Fn(&str) -> bool) -> Vec<usize> {
        (0..self.cells.len())
            .filter(|&position| test(&self.cells[position]))
            .collect()
    }

    pub fn has_foreign_bytes(&self) -> bool {
        self.cells
            .iter()
            .any(|cell| cell.contains(char::REPLACEMENT_CHARACTER))
    }

    fn describe(&self) -> String {
        let columns = format!("the columns are {:?}", self.shortened());
        if self.has_foreign_bytes() {
            return format!("{columns}; {NOT_UTF8}");
        }
        columns
    }

    /// As much of the row as suits a message.
    pub fn shortened(&self) -> Vec<String> {
        let first_cells = self.cells.iter().take(30);
        first_cells
            .map(|cell| cell.chars().take(60).collect())
            .collect()
    }
}

/// The row with the most cells. Among equals it is the highest, and then the first in the list.
fn most_likely(rows: Vec<Headings>) -> Option<Headings> {
    rows.into_iter()
        .min_by_key(|row| (Reverse(row.cells.len()), row.row))
}

fn first_rows(start: &[u8], separator: u8) -> Vec<Headings> {
    let records = csv_reader(start, separator).into_byte_records();
    let mut rows = Vec::new();
    for record in records.map_while(Result::ok).take(MAX_TITLE_ROWS) {
        let cells = record
            .iter()
            .map(|cell| String::from_utf8_lossy(cell).trim().to_owned());
        rows.push(Headings {
            separator,
            row: rows.len(),
            cells: cells.collect(),
        });
    }
    rows
}

/// A reader that gives every row, whatever its length.
pub fn csv_reader<R: Read>(input: R, separator: u8) -> Reader<R> {
    ReaderBuilder::new()
        .delimiter(separator)
        .has_headers(false)
        .flexible(true)
        .from_reader(input)
}
