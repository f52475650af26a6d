//! Columns of text.

use std::{fmt, io};

use unicode_width::UnicodeWidthStr;

use super::text::{escaped, line};

pub struct Table {
    /// Whether each column is aligned to the right.
    is_numeric: Vec<bool>,
    /// The headings, and then the data.
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A heading that starts with `>` marks a column of numbers, which is aligned to the right.
    pub fn new<const N: usize>(
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Self {
        let first = headings.map(|heading| heading.trim_start_matches('>').to_owned());
        let rows = std::iter::once(first)
            .chain(rows)
            .map(|row| row.map(escaped).into());
        Self {
            is_numeric: headings.map(|heading| heading.starts_with('>')).into(),
            rows: rows.collect(),
        }
    }

    pub fn print(&self) -> io::Result<()> {
        line(self)
    }

    /// Prints it after a gap and a title, unless it is empty.
    pub fn print_titled(&self, title: &str) -> io::Result<()> {
        if self.rows.len() > 1 {
            line(format_args!("\n{title}\n{self}"))
        } else {
            Ok(())
        }
    }

    fn column_width(&self, column: usize) -> usize {
        let widths = self.rows.iter().map(|row| row[column].width());
        widths.max().unwrap_or(0)
    }

    fn format_row(&self, row: &[String], widths: &[usize]) -> String {
        let mut cells = Vec::new();
        for (column, cell) in row.iter().enumerate() {
            let padding = " ".repeat(widths[column] - cell.width());
            if self.is_numeric[column] {
                cells.push(format!("{padding}{cell}"));
            } else {
                cells.push(format!("{cell}{padding}"));
            }
        }
        cells.join("  ").trim_end().to_owned()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = 0..self.is_numeric.len();
        let widths: Vec<_> = columns.map(|column| self.column_width(column)).collect();
        let lines: Vec<_> = self
            .rows
            .iter()
            .map(|row| self.format_row(row, &widths))
            .collect();
        f.write_str(&lines.join("\n"))
    }
}
