//! Fills a tree from the records of a finished walk.

use paceline_protocol::JobId;
use paceline_workload::{Error, Host, WHOLE_STREAM, records};

use super::{
    scope::Scope,
    sorter::Sorter,
    traverse::{SORTER_BYTES, Tree},
};
use crate::{
    path_rows::{RowReader, Totals},
    piece::HardLink,
    report::{Entry, EntryType, Usage, WalkError},
    tally::{
        SameVolumes, Tally,
        streams::{self, at, stored},
    },
    walk::Walk,
};

/// The bytes of an inode's id at the start of a key.
const ID_BYTES: usize = 16;

/// Refuses a walk whose directories would not add up to the truth.
pub fn check_has_directories(tally: &Tally) -> Result<(), Error> {
    let cause = if !tally.has_reached_end() {
        "the walk has not reached its end, so its directories have no totals; wait for it, or retry it if it has stopped"
    } else if !tally.has_all_directories() {
        "an earlier release ran some of this walk, and kept no totals of directories; upgrade the workers and walk again"
    } else {
        return Ok(());
    };
    Err(Error::Failed(cause.into()))
}

/// Lets `read` read a walk that was submitted before the host's, and that has all its directories.
pub fn read_earlier_walk(
    host: &dyn Host,
    id: &JobId,
    mut read: impl FnMut(&Walk, &dyn Host) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut is_found = false;
    let outcome = host.read_job(id, &mut |plan, host| {
        is_found = true;
        let Ok(walk) = serde_json::from_str(plan) else {
            return Err(Error::Failed(format!("since: job {id} is not a walk")));
        };
        if host.read(streams::HAS_ALL_DIRECTORIES, at(0))?.is_empty() {
            return Err(Error::Failed(format!(
                "since: walk {id} has no totals of directories, because it has not finished or an earlier release ran some of it"
            )));
        }
        read(&walk, host)
    });
    match outcome {
        Err(Error::Failed(_)) if !is_found => Err(Error::Failed(format!(
            "since: there is no job {id} that is older than this walk and that its user may read"
        ))),
        outcome => outcome,
    }
}

/// Adds what a walk counted within the scope to one side of the tree. Returns whether the walk
/// found anything there.
pub fn add_walk<const N: usize>(
    tree: &mut Tree<N>,
    side: usize,
    scope: &Scope,
    host: &dyn Host,
) -> Result<bool, Error> {
    let mut has_found = false;
    for record in records(host, streams::DIRECTORIES, WHOLE_STREAM) {
        let mut rows = RowReader::new(record?.data);
        while let Some([totals]) = rows.next_row()? {
            if let Some(place) = scope.place_of(&rows.path) {
                tree.add(place, side, totals)?;
                has_found = true;
            }
        }
    }
    let one_error = Totals {
        errors: 1,
        ..Totals::default()
    };
    for error in stored::<WalkError>(host, streams::ERRORS) {
        if let Some(place) = scope.place_of(&error?.path.0) {
            tree.add(place, side, one_error)?;
            has_found = true;
        }
    }
    add_hard_links(tree, side, scope, host)?;
    Ok(has_found)
}

/// Adds each hard-linked inode's space at the least of its paths within the scope. So a directory
/// that is asked for alone has the size that `du` gives for it alone.
fn add_hard_links<const N: usize>(
    tree: &mut Tree<N>,
    side: usize,
    scope: &Scope,
    host: &dyn Host,
) -> Result<(), Error> {
    let volumes = SameVolumes::read(host)?;
    let mut by_inode = Sorter::new(host.cache_dir(), SORTER_BYTES);
    for link in stored::<HardLink>(host, streams::LINKS) {
        let link = link?;
        if scope.top_of(&link.path.0).is_none() {
            continue;
        }
        let id = volumes.unify(link.id);
        let key = [
            &id.volume.to_be_bytes(),
            &id.number.to_be_bytes(),
            &link.path.0[..],
        ]
        .concat();
        by_inode.add(&key, [Totals::of_space(link.inode.usage())])?;
    }
    let mut last_id = Vec::new();
    for row in by_inode.finish()? {
        let (key, [space]) = row?;
        let (id, path) = key.split_at(ID_BYTES);
        if id != last_id
            && let Some(place) = scope.place_of(path)
        {
            tree.add(place, side, space)?;
            id.clone_into(&mut last_id);
        }
    }
    Ok(())
}

/// Adds the listed entries, other than directories, to one side of the tree. Hard links come
/// without their space, which [`add_walk`] places.
pub fn add_listing<const N: usize>(
    tree: &mut Tree<N>,
    side: usize,
    scope: &Scope,
    host: &dyn Host,
) -> Result<(), Error> {
    for entry in stored::<Entry>(host, streams::LISTING) {
        let entry = entry?;
        if entry.kind == EntryType::Directory || scope.top_of(&entry.path.0).is_none() {
            continue;
        }
        let mut usage = Usage::default();
        if entry.links <= 1 {
            usage.disk_bytes = entry.disk_bytes;
            if entry.kind == EntryType::File {
                usage.bytes = entry.bytes;
            }
        }
        tree.add(&entry.path.0, side, Totals::of_entry(entry.kind, usage))?;
    }
    Ok(())
}
