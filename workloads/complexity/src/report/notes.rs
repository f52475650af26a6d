//! The sentences that say what a result leaves out. Every client shows them as they are.

use super::{
    limit::LimitCheck,
    tip::LeftOut,
    unread::{Share, Unread},
};
use crate::{history::Pinned, tally::Tally};

pub fn nothing_measured(pinned: &Pinned) -> String {
    let cause = if pinned.commits == 0 {
        "the range or the time that was given has no commits"
    } else if pinned.files == 0 {
        "no commit has a source file in the chosen languages and paths"
    } else {
        "no source file could be read in full"
    };
    format!("Nothing was measured: {cause}.")
}

pub fn shallow(pinned: &Pinned) -> Option<String> {
    let note =
        "The repository is a shallow clone: its history was measured only as far as it goes.";
    pinned.is_shallow.then(|| note.into())
}

pub fn unread(unread: &Unread) -> Option<String> {
    (unread.history.files > 0).then(|| {
        let tip = share(&unread.tip, "file");
        let history = share(&unread.history, "version");
        format!("Not read: {tip} at the tip, and {history} over the history.")
    })
}

/// For example, `0.25% of the bytes (in 3 files)`.
fn share(share: &Share, unit: &str) -> String {
    if share.files == 0 {
        return "nothing".into();
    }
    let files = counted(share.files, unit);
    let Some(source_bytes) = share.source_bytes else {
        return files;
    };
    let percent = 100.0 * share.unread_bytes as f64 / source_bytes.max(1) as f64;
    if percent < 0.005 {
        return format!("under 0.01% of the bytes (in {files})");
    }
    format!("{percent:.2}% of the bytes (in {files})")
}

pub fn left_out(left_out: &LeftOut) -> Option<String> {
    let kinds = [
        (left_out.vendored, "vendored file"),
        (left_out.generated, "generated file"),
        (left_out.minified, "minified file"),
    ];
    let present = kinds.into_iter().filter(|&(count, _)| count > 0);
    let counts: Vec<_> = present.map(|(count, kind)| counted(count, kind)).collect();
    (!counts.is_empty()).then(|| {
        let counts = counts.join(", ");
        format!("Left out of the tables, but not of the average: {counts}. Give show_vendored (--show-vendored) to list them.")
    })
}

pub fn older_workers(tally: &Tally) -> Option<String> {
    let files = tally.files - tally.files_by_current_workers;
    (files > 0).then(|| {
        let versions = counted(files, "file version");
        format!("Older workers scored {versions}. They miss some functions and cannot tell generated files, so upgrade them.")
    })
}

pub fn unchecked(check: &LimitCheck) -> Option<String> {
    let first = check.unchecked.first()?;
    let files = counted(check.unchecked_files, "changed file");
    Some(format!(
        "The limit was not checked in full in {files}, such as {first}, because a version could not be read."
    ))
}

fn counted(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}
