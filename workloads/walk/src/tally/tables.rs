//! Turns a tally into the tables of a report.

use std::{cmp::Reverse, collections::BTreeMap};

use paceline_workload::{Error, Host};
use rustc_hash::FxHashMap;

use super::{
    settle::Settled,
    streams::{self, at, stored},
    sum::Tally,
    warnings::{is_cut_short, warnings},
};
use crate::{
    audit::{
        AGES, Account, Audit, BigFile, Extreme, LargestFiles, OTHER, Split, Subtree, Top,
        least_bytes, size_label,
    },
    paths,
    report::*,
    walk::Walk,
};

/// The rows for extensions: this many by bytes, and this many by files.
const EXTENSIONS_SHOWN: usize = 100;
const OWNERS_WITH_FILES_IN_RESULT: usize = 25;
const ERRORS_IN_OUTPUT: usize = 10_000;

/// How much a report holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    /// What the tally alone gives. This is for `partial_result`, which is asked for often.
    Partial,
    /// Exact, and small enough to go with every reply about the job.
    Result,
    /// Exact, with every owner's files and many errors. This is for downloads.
    Output,
}

pub fn report(
    tally: &Tally,
    walk: &Walk,
    detail: Detail,
    host: &dyn Host,
) -> Result<Report, Error> {
    let settled = match detail {
        Detail::Partial => Settled::not_yet(tally),
        Detail::Result | Detail::Output => Settled::new(tally, walk.options.ranked_depth(), host)?,
    };
    let audit = &settled.audit;
    let by_owner = account_rows(&audit.owners);
    let owners_with_files = match detail {
        Detail::Partial => 0,
        Detail::Result => OWNERS_WITH_FILES_IN_RESULT,
        Detail::Output => usize::MAX,
    };
    let largest_files_by_owner: Vec<_> = by_owner
        .iter()
        .take(owners_with_files)
        .map(|owner| owners_files(owner, &settled, host))
        .collect::<Result<_, _>>()?;
    let deepest_directory = audit
        .deepest
        .first()
        .cloned()
        .map(|Extreme { measure, path }| DeepestDirectory {
            path,
            depth: measure,
        });
    let widest_directory = audit
        .widest
        .first()
        .cloned()
        .map(|Extreme { measure, path }| WidestDirectory {
            path,
            entries: measure,
        });
    let [modified, accessed, changed] = audit.ages.map(|table| age_rows(&table));
    let extensions = audit.extensions.split(EXTENSIONS_SHOWN);
    let all_files: Usage = audit.sizes.into_iter().sum();
    let largest_files = file_rows(&settled.largest_files, audit);
    let on_disk = Vec::from_iter(settled.largest_on_disk.iter().map(|it| it.0.clone()));
    let mut on_disk = file_rows(&on_disk, audit);
    if !tally.has_all_directories() {
        on_disk.clear();
    }
    let largest_directories = directory_rows(&settled.largest_directories);
    let error_list = error_rows(tally, detail, host)?;
    let owners_without_files = by_owner.iter().skip(owners_with_files);
    let top_directories = largest_directories
        .iter()
        .filter(|row| row.parent.is_none());
    let rest = Rest {
        not_files: audit.total.without([all_files]),
        by_depth: all_files.without(audit.depths.iter().copied()),
        largest_files: all_files.without(largest_files.iter().map(FileRow::usage)),
        largest_files_on_disk: all_files.without(on_disk.iter().map(FileRow::usage)),
        largest_files_by_owner: owners_without_files.map(|row| row.usage).sum(),
        largest_directories: audit.total.without(top_directories.map(|row| row.usage)),
        error_list: tally.errors.saturating_sub(error_list.len() as u64),
    };
    let has_listing = walk.options.list.is_some();
    Ok(Report {
        files: audit.total.files,
        directories: audit.directories,
        symlinks: audit.symlinks,
        other: audit.other,
        bytes: audit.total.bytes,
        disk_bytes: audit.total.disk_bytes,
        errors: tally.errors,
        incomplete: tally.errors > 0 || !tally.has_reached_end() || is_cut_short(tally, walk),
        hard_linked: tally.hard_linked,
        listed: has_listing.then_some(tally.listed),
        listing_errors: has_listing.then_some(tally.errors - tally.errors_outside_listing),
        warnings: warnings(tally, walk),
        hung_mounts: tally.hung_mounts.iter().cloned().collect(),
        paths: walk.roots.clone(),
        as_of: time(walk.as_of),
        deepest_directory,
        widest_directory,
        by_size: size_rows(&audit.sizes),
        by_age: AgeTables {
            modified,
            accessed,
            changed,
        },
        by_extension: extension_rows(&extensions, all_files),
        by_category: category_rows(&extensions, all_files),
        by_owner,
        by_group: account_rows(&audit.groups),
        by_depth: depth_rows(&audit.depths),
        largest_files,
        largest_files_on_disk: on_disk,
        largest_files_by_owner,
        largest_directories,
        error_list,
        rest,
    })
}

fn owners_files(
    owner: &AccountRow,
    settled: &Settled,
    host: &dyn Host,
) -> Result<OwnersFiles, Error> {
    let linked = settled.linked_by_owner.get(&owner.id);
    let mut files: LargestFiles = linked.cloned().unwrap_or_default();
    for record in host.read(streams::LARGEST_FILES, at(owner.id.into()))? {
        files.extend(serde_json::from_slice::<Vec<BigFile>>(&record.data)?);
    }
    let largest_files = file_rows(&files, &settled.audit);
    Ok(OwnersFiles {
        id: owner.id,
        name: owner.name.clone(),
        rest: owner
            .usage
            .without(largest_files.iter().map(FileRow::usage)),
        largest_files,
    })
}

fn error_rows(tally: &Tally, detail: Detail, host: &dyn Host) -> Result<Vec<WalkError>, Error> {
    if detail != Detail::Output {
        return Ok(tally.first_errors.to_vec());
    }
    let mut first = Top::<WalkError, ERRORS_IN_OUTPUT>::default();
    for error in stored(host, streams::ERRORS) {
        first.add(error?);
    }
    Ok(first.into_iter().collect())
}

fn size_rows(classes: &[Usage]) -> Vec<SizeRow> {
    let row = |(class, &usage)| SizeRow {
        label: size_label(class),
        min_bytes: least_bytes(class),
        usage,
    };
    classes.iter().enumerate().map(row).collect()
}

fn age_rows(classes: &[Usage]) -> Vec<AgeRow> {
    let mut rows = Vec::new();
    for ((label, min_days), &usage) in AGES.into_iter().zip(classes) {
        rows.push(AgeRow {
            label: label.into(),
            min_days,
            usage,
        });
    }
    rows
}

fn depth_rows(depths: &[Usage]) -> Vec<DepthRow> {
    let row = |(depth, &usage)| DepthRow { depth, usage };
    depths.iter().enumerate().map(row).collect()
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

fn extension_rows(extensions: &Split, all_files: Usage) -> Vec<ExtensionRow> {
    let mut rows = Vec::new();
    for &(extension, usage) in &extensions.leaders {
        let extension = Some(extension.as_str().into());
        rows.push(ExtensionRow { extension, usage });
    }
    let shown = rows.iter().map(|row| row.usage).sum();
    if let Some(usage) = remainder(all_files, shown) {
        rows.push(ExtensionRow {
            extension: None,
            usage,
        });
    }
    rows
}

fn category_rows(extensions: &Split, all_files: Usage) -> Vec<CategoryRow> {
    let mut categories = BTreeMap::<_, Usage>::new();
    for &(extension, usage) in extensions.leaders.iter().chain(&extensions.rest) {
        *categories.entry(extension.category()).or_default() += usage;
    }
    categories.remove(OTHER);
    if let Some(usage) = remainder(all_files, categories.values().copied().sum()) {
        categories.insert(OTHER, usage);
    }
    let row = |(category, usage): (&str, _)| CategoryRow {
        category: category.into(),
        usage,
    };
    let mut rows: Vec<_> = categories.into_iter().map(row).collect();
    rows.sort_by_key(|row| Reverse(row.usage.bytes));
    rows
}

/// What `part` leaves of `whole`, if anything. A table's catch-all row is worked out this way, so
/// the table adds up whichever extensions were trimmed.
fn remainder(whole: Usage, part: Usage) -> Option<Usage> {
    let rest = whole.without([part]);
    (!rest.is_nothing()).then_some(rest)
}

fn file_rows(files: &[BigFile], audit: &Audit) -> Vec<FileRow> {
    let row = |file: &BigFile| {
        let owner = audit.owners.get(&file.uid);
        FileRow {
            path: file.path.clone(),
            bytes: file.bytes,
            disk_bytes: file.disk_bytes,
            uid: file.uid,
            owner: owner.and_then(|owner| owner.name.clone()),
            modified: time(file.modified),
        }
    };
    files.iter().map(row).collect()
}

fn directory_rows(subtrees: &[Subtree]) -> Vec<DirectoryRow> {
    let ranked_paths = subtrees.iter().map(|subtree| &subtree.path.0[..]);
    let indexes: FxHashMap<&[u8], usize> = ranked_paths.zip(0..).collect();
    let row = |Subtree { path, depth, size }| {
        let parent = match depth {
            0 => None,
            _ => indexes.get(paths::parent(&path.0)).copied(),
        };
        DirectoryRow {
            path,
            depth,
            parent,
            directories: size.directories,
            usage: size.usage,
            rest: size.usage,
        }
    };
    let mut rows: Vec<_> = subtrees.iter().cloned().map(row).collect();
    for index in 0..rows.len() {
        if let Some(parent) = rows[index].parent {
            rows[parent].rest = rows[parent].rest.without([rows[index].usage]);
        }
    }
    rows
}
