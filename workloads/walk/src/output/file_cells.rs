//! The rows of a workbook's sheets of files.

use std::cmp::Reverse;

use super::sheet::Cell;
use crate::report::{FileRow, Usage};

pub fn file_rows<'a>(
    files: impl IntoIterator<Item = &'a FileRow>,
) -> impl Iterator<Item = Vec<Cell>> {
    let mut files = Vec::from_iter(files);
    files.sort_by_key(|file| Reverse(file.disk_bytes));
    files.into_iter().map(file_cells)
}

fn file_cells(file: &FileRow) -> Vec<Cell> {
    vec![
        Cell::path(&file.path),
        Cell::Text(file.owner_label()),
        Cell::Count(file.bytes),
        Cell::Count(file.disk_bytes),
        Cell::Time(file.modified),
    ]
}

/// The row for the files that have none of their own, if there are any.
pub fn other_files_cells(owner: &str, files: Usage) -> Option<Vec<Cell>> {
    let label = format!("(other files: {})", files.files);
    (!files.is_nothing()).then(|| rest_cells(label, owner, files))
}

pub fn rest_cells(label: String, owner: &str, usage: Usage) -> Vec<Cell> {
    vec![
        Cell::Text(label),
        Cell::Text(owner.into()),
        Cell::Count(usage.bytes),
        Cell::Count(usage.disk_bytes),
    ]
}
