//! Columns of text.

use std::{fmt, io};

use unicode_width::UnicodeWidthStr;

pub struct Table {
    /// Whether each column is aligned to the right.
    is_numeric: Vec<bool>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// A heading that starts with `>` is of a column of numbers.
    pub fn new<const N: usize>(
        headings: [&str; N],
        rows: impl IntoIterator<Item = [String; N]>,
    ) -> Self {
        let first = headings.map(|heading| heading.trim_start_matches('>').to_owned());
        let rows = std::iter::once(first)
            .chain(rows)
            .map(|row| row.map(super::plain).into());
        Self {
            is_numeric: headings.map(|heading| heading.starts_with('>')).into(),
            rows: rows.collect(),
        }
    }

    pub fn print(&self) -> io::Result<()> {
        super::line(self)
    }

    /// Prints it after a gap and a title, unless it is empty.
    pub fn print_titled(&self, title: &str) -> io::Result<()> {
        if self.rows.len() > 1 {
            super::line(format_args!("\n{title}\n{self}"))
        } else {
            Ok(())
        }
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widest = |column: usize| {
            self.rows
                .iter()
                .map(|row| row[column].width())
                .max()
                .unwrap_or(0)
        };
        let widths: Vec<_> = (0..self.is_numeric.len()).map(widest).collect();
        let lines = self.rows.iter().map(|row| {
            let cells = row.iter().zip(&widths).zip(&self.is_numeric).map(
                |((cell, width), &is_numeric)| {
                    let padding = " ".repeat(width - cell.width());
                    if is_numeric {
                        padding + cell
                    } else {
                        cell.clone() + &padding
                    }
                },
            );
            cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
        });
        f.write_str(&lines.collect::<Vec<_>>().join("\n"))
    }
}
