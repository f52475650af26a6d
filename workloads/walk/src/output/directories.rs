//! The tables of a finished walk's directories: their totals, and what changed since another walk.
//!
//! As in `du`, a directory's row comes after the rows of those under it.

use std::io::Write;

use paceline_protocol::{JobId, Text};
use paceline_workload::{Error, Host};
use serde::Serialize;

use super::rows::{Row, RowFormat};
use crate::{
    path_rows::Totals,
    paths,
    tree::{Scope, Step, Tree, add_walk, read_earlier_walk},
    walk::Walk,
};

/// The sides of a tree that compares two walks.
const NOW: usize = 0;
const BEFORE: usize = 1;

/// A directory with all that is under it.
#[derive(Serialize)]
struct TotalsRow {
    path: Text,
    /// The number of levels below the directory that was asked for.
    depth: usize,
    #[serde(flatten)]
    totals: Totals,
}

/// A directory as it is now, and how it differs from an earlier walk.
#[derive(Serialize)]
struct GrowthRow {
    #[serde(flatten)]
    now: TotalsRow,
    files_change: i64,
    directories_change: i64,
    bytes_change: i64,
    disk_bytes_change: i64,
    /// What the earlier walk could not read may now look like growth.
    errors_before: u64,
}

/// Writes a row for each directory in the scope.
pub fn write_totals(
    scope: &Scope,
    format: RowFormat,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut tree = Tree::<1>::new(host)?;
    if !add_walk(&mut tree, NOW, scope, host)? {
        return Err(no_such_directory(scope));
    }
    let mut writer = format.start::<TotalsRow>(out)?;
    tree.traverse(
        |path| top_len(scope, path),
        |step, path, node| {
            if step == Step::Leave && (node.depth == 0 || node.sums[NOW].directories > 0) {
                writer.write(&TotalsRow::new(path, node.depth, node.sums[NOW]))?;
            }
            Ok(())
        },
    )?;
    Ok(writer.flush()?)
}

/// Writes a row for each top, each directory that has changed, and those on the way to it.
pub fn write_growth(
    walk: &Walk,
    since: &JobId,
    scope: &Scope,
    format: RowFormat,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut tree = Tree::<2>::new(host)?;
    let mut has_found = false;
    read_earlier_walk(host, since, |earlier, host| {
        check_comparable(walk, earlier, scope)
            .map_err(|cause| Error::Failed(format!("since: walk {since} {cause}")))?;
        has_found = add_walk(&mut tree, BEFORE, scope, host)?;
        Ok(())
    })?;
    has_found |= add_walk(&mut tree, NOW, scope, host)?;
    if !has_found {
        return Err(no_such_directory(scope));
    }
    let mut writer = format.start::<GrowthRow>(out)?;
    let mut last_depth_written = 0;
    tree.traverse(
        |path| top_len(scope, path),
        |step, path, node| {
            let [now, before] = node.sums;
            let is_directory = now.directories > 0 || before.directories > 0;
            let has_row_below = last_depth_written > node.depth;
            let is_wanted = node.depth == 0 || has_row_below || (is_directory && now != before);
            if step == Step::Leave && is_wanted {
                last_depth_written = node.depth;
                writer.write(&GrowthRow::new(
                    TotalsRow::new(path, node.depth, now),
                    before,
                ))?;
            }
            Ok(())
        },
    )?;
    Ok(writer.flush()?)
}

/// The error for a scope in which a walk has found nothing.
pub fn no_such_directory(scope: &Scope) -> Error {
    let path = paths::printable(scope.common_directory());
    Error::Failed(format!(
        "the walk found no directory {path}; it may be a file or a link, or have been left out"
    ))
}

fn top_len(scope: &Scope, path: &[u8]) -> usize {
    scope.top_of(path).unwrap_or(path).len()
}

/// Refuses two walks that looked at different things, since the difference would pass for growth.
fn check_comparable(walk: &Walk, earlier: &Walk, scope: &Scope) -> Result<(), String> {
    if let Some(top) = scope.tops().into_iter().find(|top| !earlier.covers(top)) {
        let top = paths::printable(top);
        return Err(format!(
            "does not cover {top}; name a directory that both walks cover"
        ));
    }
    let globs = |walk: &Walk| std::collections::BTreeSet::from_iter(walk.options.exclude.clone());
    let field = if globs(walk) != globs(earlier) {
        "exclude"
    } else if walk.options.one_file_system != earlier.options.one_file_system {
        "one_file_system"
    } else if walk.options.stop_depth != earlier.options.stop_depth {
        "stop_depth"
    } else {
        return Ok(());
    };
    Err(format!(
        "has another `{field}`, so the two walks cannot be compared"
    ))
}

impl TotalsRow {
    fn new(path: &[u8], depth: usize, totals: Totals) -> Self {
        Self {
            path: Text(path.to_vec()),
            depth,
            totals,
        }
    }
}

impl GrowthRow {
    fn new(now: TotalsRow, before: Totals) -> Self {
        Self {
            files_change: change(before.files, now.totals.files),
            directories_change: change(before.directories, now.totals.directories),
            bytes_change: change(before.bytes, now.totals.bytes),
            disk_bytes_change: change(before.disk_bytes, now.totals.disk_bytes),
            errors_before: before.errors,
            now,
        }
    }
}

/// It stops at its limits, as the sums do.
fn change(before: u64, now: u64) -> i64 {
    let change = i128::from(now) - i128::from(before);
    change.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

impl Row for TotalsRow {
    const COLUMNS: &str = "depth,files,directories,symlinks,other,bytes,disk_bytes,errors";

    fn path(&self) -> &Text {
        &self.path
    }

    fn cells(&self) -> Vec<String> {
        let totals = &self.totals;
        let numbers = [
            self.depth as u64,
            totals.files,
            totals.directories,
            totals.symlinks,
            totals.other,
            totals.bytes,
            totals.disk_bytes,
            totals.errors,
        ];
        numbers.iter().map(u64::to_string).collect()
    }
}

impl Row for GrowthRow {
    const COLUMNS: &str = "depth,files,directories,symlinks,other,bytes,disk_bytes,errors,\
        files_change,directories_change,bytes_change,disk_bytes_change,errors_before";

    fn path(&self) -> &Text {
        &self.now.path
    }

    fn cells(&self) -> Vec<String> {
        let changes = [
            self.files_change,
            self.directories_change,
            self.bytes_change,
            self.disk_bytes_change,
        ];
        let mut cells = self.now.cells();
        cells.extend(changes.iter().map(i64::to_string));
        cells.push(self.errors_before.to_string());
        cells
    }
}
