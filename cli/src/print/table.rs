//! Columns of text.

use std::io;

use paceline_program::printable;
use unicode_width::UnicodeWidthStr;

use super::text::line;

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
        // Cells are escaped before they are measured.
        let rows = std::iter::once(first)
            .chain(rows)
            .map(|row| row.map(printable::line).into());
        Self {
            is_numeric: headings.map(|heading| heading.starts_with('>')).into(),
            rows: rows.collect(),
        }
    }

    pub fn print(&self) -> io::Result<()> {
        let columns = 0..self.is_numeric.len();
        let widths: Vec<_> = columns.map(|column| self.column_width(column)).collect();
        for row in &self.rows {
            line(self.format_row(row, &widths))?;
        }
        Ok(())
    }

    /// Prints it after a gap and a title, unless it is empty.
    pub fn print_titled(&self, title: &str) -> io::Result<()> {
        if self.rows.len() == 1 {
            return Ok(());
        }
        line("")?;
        line(title)?;
        self.print()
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
