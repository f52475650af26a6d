//! The directories of a finished walk, for people: their totals, or how they have grown.

use std::{cmp::Reverse, io};

use paceline_protocol::Text;
use serde::Deserialize;

use super::{table::Table, units};

/// A row of a walk's table `directories` or `growth`. Only the second has changes.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct DirectoryRow {
    path: Text,
    pub depth: usize,
    files: u64,
    bytes: u64,
    disk_bytes: u64,
    pub errors: u64,
    files_change: i64,
    bytes_change: i64,
    disk_bytes_change: i64,
    pub errors_before: u64,
}

/// A directory's row, followed by the rows under it in the order of printing.
type Branch = Vec<DirectoryRow>;

/// Prints each directory above its subdirectories, of which the largest or the most grown comes
/// first. In `rows`, a directory comes after those under it.
pub fn directories(rows: Vec<DirectoryRow>, shows_growth: bool) -> io::Result<()> {
    let mut branches: Vec<Branch> = Vec::new();
    for row in rows {
        let above = branches.iter().rposition(|it| it[0].depth <= row.depth);
        let children = branches.split_off(above.map_or(0, |index| index + 1));
        branches.push(branch(row, children));
    }
    let rows = in_order(branches);
    if shows_growth {
        let headings = [
            ">GROWTH",
            ">ON DISK",
            ">SIZE CHANGE",
            ">FILES CHANGE",
            "PATH",
        ];
        return Table::new(headings, rows.map(growth_cells)).print();
    }
    Table::new(
        [">ON DISK", ">SIZE", ">FILES", "PATH"],
        rows.map(totals_cells),
    )
    .print()
}

/// Puts a directory above its children, and adds a row so that those add up to it.
fn branch(row: DirectoryRow, children: Vec<Branch>) -> Branch {
    if children.is_empty() {
        return vec![row];
    }
    let mut rest = DirectoryRow {
        path: Text(b"(the rest)".to_vec()),
        depth: row.depth + 1,
        ..row.clone()
    };
    for child in children.iter().map(|branch| &branch[0]) {
        rest.files = rest.files.saturating_sub(child.files);
        rest.bytes = rest.bytes.saturating_sub(child.bytes);
        rest.disk_bytes = rest.disk_bytes.saturating_sub(child.disk_bytes);
        rest.files_change = rest.files_change.saturating_sub(child.files_change);
        rest.bytes_change = rest.bytes_change.saturating_sub(child.bytes_change);
        rest.disk_bytes_change = rest
            .disk_bytes_change
            .saturating_sub(child.disk_bytes_change);
    }
    let mut branch = vec![row];
    branch.extend(in_order(children));
    branch.push(rest);
    branch
}

fn in_order(mut branches: Vec<Branch>) -> impl Iterator<Item = DirectoryRow> {
    branches.sort_by_key(|branch| Reverse((branch[0].disk_bytes_change, branch[0].disk_bytes)));
    branches.into_iter().flatten()
}

fn totals_cells(row: DirectoryRow) -> [String; 4] {
    [
        units::bytes(row.disk_bytes),
        units::bytes(row.bytes),
        units::count(row.files),
        indented_path(&row),
    ]
}

fn growth_cells(row: DirectoryRow) -> [String; 5] {
    [
        signed(row.disk_bytes_change, units::bytes),
        units::bytes(row.disk_bytes),
        signed(row.bytes_change, units::bytes),
        signed(row.files_change, units::count),
        indented_path(&row),
    ]
}

fn indented_path(row: &DirectoryRow) -> String {
    format!("{}{}", "  ".repeat(row.depth), row.path)
}

fn signed(change: i64, show: fn(u64) -> String) -> String {
    let sign = match change {
        ..0 => "-",
        0 => "",
        1.. => "+",
    };
    format!("{sign}{}", show(change.unsigned_abs()))
}
