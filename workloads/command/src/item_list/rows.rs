//! Reads a CSV whose rows are items and whose headings are placeholders.

use std::io::Read;

use paceline_usercode::environment::MAX_ARGUMENT_BYTES;

use super::{
    error::ListError,
    headings::{Headings, NOT_UTF8},
    list::check_item,
    table::Table,
    text::{self, UTF8_MARK},
};
use crate::{placeholder::is_awk_statement, row};

/// Every chunk carries the names, so they must stay short.
const MAX_NAME_BYTES: usize = 64 << 10;

pub struct NamedRows<'a> {
    table: Table<'a>,
    headings: Headings,
    /// The columns that have a heading.
    columns: Vec<Column>,
    counts: Counts,
}

struct Column {
    position: usize,
    /// Its heading, as the command spells it.
    name: String,
    is_used: bool,
}

/// What a user should hear of the rows so far.
#[derive(Default)]
struct Counts {
    items: u64,
    rows_without_text: u64,
    repeated_headings: u64,
    rows_with_empty_value: u64,
    rows_not_utf8: u64,
}

impl<'a> NamedRows<'a> {
    /// `wanted` are the names that the command may mean as placeholders. They tell the headings from a title.
    pub fn new(input: impl Read + 'a, wanted: &[&str]) -> Result<Self, ListError> {
        let text = text::decode(input)?;
        let likely: Vec<_> = wanted
            .iter()
            .copied()
            .filter(|name| !is_awk_statement(name))
            .collect();
        let headings = Headings::find_most(&text.start, &likely)?;
        let mut columns: Vec<_> = headings
            .cells
            .iter()
            .enumerate()
            .map(Column::unused)
            .collect();
        for &name in wanted
            .iter()
            .filter(|name| !headings.positions(name).is_empty())
        {
            let column = &mut columns[headings.position(name)?];
            if !column.is_used {
                column.name = name.into();
                column.is_used = true;
            }
        }
        columns.retain(|column| !column.name.is_empty());
        if columns
            .iter()
            .map(|column| column.name.len())
            .sum::<usize>()
            > MAX_NAME_BYTES
        {
            return Err(ListError::Malformed(
                "the headings are too long; is this a CSV?".into(),
            ));
        }
        Ok(Self {
            table: Table::new(text, &headings)?,
            headings,
            columns,
            counts: Counts::default(),
        })
    }

    pub fn names(&self) -> Vec<String> {
        self.columns
            .iter()
            .map(|column| column.name.clone())
            .collect()
    }

    /// The next item, as a [`row`].
    pub fn next_row(&mut self) -> Result<Option<Vec<u8>>, ListError> {
        while let Some(line) = self.table.advance()? {
            if self.cells().all(<[u8]>::is_empty) {
                self.counts.rows_without_text += 1;
            } else if self.repeats_headings() {
                self.counts.repeated_headings += 1;
            } else {
                self.counts.items += 1;
                let checked = self.check_row();
                return checked
                    .map(Some)
                    .map_err(|cause| ListError::Malformed(format!("line {line} {cause}")));
            }
        }
        Ok(None)
    }

    /// What was skipped or is doubtful, once all the rows have been read.
    pub fn warnings(&self) -> Vec<String> {
        let counts = &self.counts;
        let empty_rows = counts.rows_without_text + self.table.empty_lines;
        let all = [
            (self.headings.row as u64, "above the headings were skipped"),
            (empty_rows, "that are empty were skipped"),
            (
                counts.repeated_headings,
                "that repeat the headings were skipped",
            ),
            (
                counts.rows_with_empty_value,
                "have an empty cell for one of the command's placeholders",
            ),
            (
                counts.rows_not_utf8,
                "are not UTF-8, and reach the command unchanged",
            ),
        ];
        let found = all.into_iter().filter(|(count, _)| *count > 0);
        let mut warnings: Vec<_> = found
            .map(|(count, what)| format!("items_file: {count} row(s) {what}"))
            .collect();
        if !self.columns.iter().any(|column| column.is_used) {
            let cells = self.headings.shortened();
            warnings.push(format!(
                "items_file: the row {cells:?} was taken for the headings, and is no item"
            ));
        }
        if self.headings.has_foreign_bytes() {
            warnings.push(format!("items_file: {NOT_UTF8}"));
        }
        if counts.items == 0 {
            warnings.push("items_file: there are no rows under the headings".into());
        }
        warnings
    }

    /// The cells of the last row, one for each heading.
    fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.headings.cells.len()).map(|position| self.table.cell(position).unwrap_or_default())
    }

    /// Files that were joined have their headings, and perhaps a byte-order mark, wherever one of them began.
    fn repeats_headings(&self) -> bool {
        let cells = self
            .cells()
            .map(|cell| cell.strip_prefix(UTF8_MARK).unwrap_or(cell));
        cells.eq(self.headings.cells.iter().map(String::as_bytes))
    }

    /// Gives the last row as an item. The cause of a refusal follows words such as "line 7".
    fn check_row(&mut self) -> Result<Vec<u8>, String> {
        let mut values = Vec::with_capacity(self.columns.len());
        let mut has_empty_value = false;
        for column in &self.columns {
            let cell = self.table.cell(column.position);
            if column.is_used && cell.is_none() {
                return Err(format!(
                    "ends before the column {:?}; remove the line if it is a note, or look for a wrong separator",
                    column.name
                ));
            }
            let value = cell.unwrap_or_default();
            check_item(value)?;
            has_empty_value |= column.is_used && value.is_empty();
            values.push(value);
        }
        let row = row::join(values);
        if row.len() > MAX_ARGUMENT_BYTES {
            return Err(format!("is longer than {MAX_ARGUMENT_BYTES} bytes"));
        }
        self.counts.rows_with_empty_value += u64::from(has_empty_value);
        self.counts.rows_not_utf8 += u64::from(str::from_utf8(&row).is_err());
        Ok(row)
    }
}

impl Column {
    fn unused((position, heading): (usize, &String)) -> Self {
        Self {
            position,
            name: heading.clone(),
            is_used: false,
        }
    }
}
