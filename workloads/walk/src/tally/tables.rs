//! Turns a tally into the tables of a report.

use std::{cmp::Reverse, collections::BTreeMap};

use paceline_workload::{Error, Host};
use rustc_hash::FxHashMap;

use super::{Tally, at, settle::Settled, stored, streams};
use crate::{
    audit::{AGES, Account, Audit, BigFile, OTHER, Subtree, Top, least_bytes, size_label},
    paths,
    plan::Walk,
    report::*,
};

/// The rows for extensions: this many by bytes, and this many by files.
const EXTENSIONS_SHOWN: usize = 100;
const OWNERS_WITH_FILES_IN_RESULT: usize = 25;
const ERRORS_IN_OUTPUT: usize = 10_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// From the tally alone, since it is asked for often.
    Partial,
    /// Small enough to go with every reply about the job.
    Result,
    Output,
}

impl Tally {
    pub fn report(&self, walk: &Walk, detail: Detail, host: &dyn Host) -> Result<Report, Error> {
        let Settled {
            audit,
            largest_files,
            largest_directories,
            mut linked_by_owner,
        } = match detail {
            Detail::Partial => Settled::not_yet(self),
            Detail::Result | Detail::Output => Settled::new(self, host)?,
        };
        let by_owner = account_rows(&audit.owners);
        let owners_with_files = match detail {
            Detail::Partial => 0,
            Detail::Result => OWNERS_WITH_FILES_IN_RESULT,
            Detail::Output => usize::MAX,
        };
        let mut largest_files_by_owner = Vec::new();
        for AccountRow { id, name, .. } in by_owner.iter().take(owners_with_files).cloned() {
            let mut files = linked_by_owner.remove(&id).unwrap_or_default();
            for record in host.read(streams::LARGEST_FILES, at(id.into()))? {
                files.extend(serde_json::from_slice::<Vec<BigFile>>(&record.data)?);
            }
            largest_files_by_owner.push(OwnersFiles {
                id,
                name,
                largest_files: file_rows(&files, &audit),
            });
        }
        let [modified, accessed, changed] = audit.ages.map(|table| {
            let rows = AGES.into_iter().zip(table);
            rows.map(|((label, min_days), usage)| AgeRow {
                label: label.into(),
                min_days,
                usage,
            })
            .collect()
        });
        let size_row = |(class, usage)| SizeRow {
            label: size_label(class),
            min_bytes: least_bytes(class),
            usage,
        };
        let (deepest, widest) = (
            audit.deepest.first().cloned(),
            audit.widest.first().cloned(),
        );
        let (by_extension, by_category) = extension_rows(&audit);
        Ok(Report {
            files: audit.total.files,
            directories: audit.directories,
            symlinks: audit.symlinks,
            other: audit.other,
            bytes: audit.total.bytes,
            disk_bytes: audit.total.disk_bytes,
            errors: self.errors,
            incomplete: self.errors > 0 || self.units_done <= self.units_discovered,
            hard_linked: self.hard_linked,
            listed: walk.options.list.is_some().then_some(self.listed),
            paths: walk.roots.clone(),
            as_of: time(walk.as_of),
            deepest_directory: deepest.map(|most| DeepestDirectory {
                path: most.1,
                depth: most.0,
            }),
            widest_directory: widest.map(|most| WidestDirectory {
                path: most.1,
                entries: most.0,
            }),
            by_size: audit.sizes.into_iter().enumerate().map(size_row).collect(),
            by_age: AgeTables {
                modified,
                accessed,
                changed,
            },
            by_extension,
            by_category,
            by_owner,
            by_group: account_rows(&audit.groups),
            by_depth: audit
                .depths
                .iter()
                .enumerate()
                .map(|(depth, &usage)| DepthRow { depth, usage })
                .collect(),
            largest_files: file_rows(&largest_files, &audit),
            largest_files_by_owner,
            largest_directories: directory_rows(&largest_directories),
            error_list: self.error_rows(detail, host)?,
        })
    }

    fn error_rows(&self, detail: Detail, host: &dyn Host) -> Result<Vec<WalkError>, Error> {
        if detail != Detail::Output {
            return Ok(self.first_errors.to_vec());
        }
        let mut first = Top::<WalkError, ERRORS_IN_OUTPUT>::default();
        for error in stored(host, streams::ERRORS) {
            first.offer(error?);
        }
        Ok(first.into_iter().collect())
    }
}

fn account_rows(accounts: &FxHashMap<u32, Account>) -> Vec<AccountRow> {
    let row = |(&id, account): (_, &Account)| AccountRow {
        id,
        name: account.name.clone(),
        usage: account.usage,
    };
    let mut rows: Vec<_> = accounts.iter().map(row).collect();
    rows.sort_unstable_by_key(|row| (Reverse(row.usage.bytes), row.id));
    rows
}

/// Each table's catch-all is what its other rows leave of the whole, so both add up whatever was trimmed.
fn extension_rows(audit: &Audit) -> (Vec<ExtensionRow>, Vec<CategoryRow>) {
    let whole = sum(audit.depths.iter().copied());
    let rest = |part: Usage| {
        let rest = Usage {
            files: whole.files.saturating_sub(part.files),
            bytes: whole.bytes.saturating_sub(part.bytes),
            disk_bytes: whole.disk_bytes.saturating_sub(part.disk_bytes),
        };
        (rest != Usage::default()).then_some(rest)
    };
    let [shown, hidden] = audit.extensions.leaders(EXTENSIONS_SHOWN);

    let mut categories = BTreeMap::<_, Usage>::new();
    for &(extension, usage) in shown.iter().chain(&hidden) {
        *categories.entry(extension.category()).or_default() += usage;
    }
    categories.remove(OTHER);
    categories.extend(rest(sum(categories.values().copied())).map(|usage| (OTHER, usage)));
    let mut by_category: Vec<_> = categories
        .into_iter()
        .map(|(category, usage)| CategoryRow {
            category: category.into(),
            usage,
        })
        .collect();
    by_category.sort_by_key(|row| Reverse(row.usage.bytes));

    let others = rest(sum(shown.iter().map(|row| row.1))).map(|usage| ExtensionRow {
        extension: None,
        usage,
    });
    let rows = shown.iter().map(|&(name, usage)| ExtensionRow {
        extension: Some(name.as_str().into()),
        usage,
    });
    (rows.chain(others).collect(), by_category)
}

fn sum(parts: impl Iterator<Item = Usage>) -> Usage {
    let mut whole = Usage::default();
    parts.for_each(|part| whole += part);
    whole
}

fn file_rows(files: &[BigFile], audit: &Audit) -> Vec<FileRow> {
    let row = |BigFile {
                   path,
                   bytes,
                   disk_bytes,
                   uid,
                   modified,
               }| {
        let owner = audit.owners.get(&uid).and_then(|owner| owner.name.clone());
        FileRow {
            path,
            bytes,
            disk_bytes,
            uid,
            owner,
            modified: time(modified),
        }
    };
    files.iter().cloned().map(row).collect()
}

fn directory_rows(subtrees: &[Subtree]) -> Vec<DirectoryRow> {
    let indexes: FxHashMap<&[u8], usize> = subtrees
        .iter()
        .map(|subtree| &subtree.path.0[..])
        .zip(0..)
        .collect();
    let row = |Subtree { path, depth, size }| {
        let parent = indexes
            .get(paths::split(&path.0).0)
            .copied()
            .filter(|_| depth > 0);
        DirectoryRow {
            path,
            depth,
            parent,
            directories: size.directories,
            usage: size.usage,
        }
    };
    subtrees.iter().cloned().map(row).collect()
}
