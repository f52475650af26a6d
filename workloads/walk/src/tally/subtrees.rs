//! The sizes of directories that are spread over several chunks.
//!
//! A directory is open while a unit under it is not done, and only then is its running size kept. A
//! size never shrinks, and is added to the ranking each time that it grows, so the ranking ends
//! exact.

use std::collections::{BTreeMap, BTreeSet};

use paceline_protocol::Text;
use paceline_workload::{Edits, Error, Host, WHOLE_STREAM, records};
use serde::{Deserialize, Serialize};

use super::streams::{self, at, json};
use crate::{
    audit::{LargestDirectories, Ranked, Size, Subtree},
    paths,
    piece::Share,
    unit::Unit,
};

/// The largest directories, and the running sizes of the open ones.
#[derive(Default, Serialize, Deserialize)]
pub struct Subtrees {
    /// Ranked by their size without hard-linked files.
    pub largest: LargestDirectories,
    /// How many directories have ever been opened, which is also the next one's position.
    opened: u64,
    /// By path. It is restored from records.
    #[serde(skip)]
    open: BTreeMap<Vec<u8>, Open>,
}

/// A directory that has unfinished units under it.
#[derive(Serialize, Deserialize)]
pub struct Open {
    /// Where its record is in [`streams::OPEN_DIRECTORIES`].
    position: u64,
    /// How many unfinished units are under it.
    units: u64,
    pub subtree: Subtree,
}

impl Subtrees {
    /// Counts a piece's shares and its new units. Returns the directories that this closes and that
    /// have hard links in them. Only directories down to `ranked_depth` are kept.
    pub fn merge(
        &mut self,
        shares: &[Share],
        units: &[Unit],
        ranked_depth: usize,
        edits: &mut Edits,
    ) -> Vec<Subtree> {
        let first_new = self.opened;
        let mut touched = BTreeSet::new();
        for place in units.iter().filter_map(Unit::within) {
            let directories = paths::lineage(&place.path.0, place.root_len);
            self.update(directories.take(ranked_depth + 1), &mut touched, |open| {
                open.units += 1
            });
        }
        for share in shares {
            let directories = paths::lineage(&share.path.0, share.root_len);
            self.update(directories.take(ranked_depth + 1), &mut touched, |open| {
                open.subtree.size += share.size;
                open.units = open.units.saturating_sub(share.ends_unit.into());
            });
        }

        let mut closed_with_links = Vec::new();
        for path in touched {
            let open = &self.open[path];
            self.largest
                .add_with(open.subtree.rank(), || open.subtree.clone());
            if open.units > 0 {
                edits.put(streams::OPEN_DIRECTORIES, at(open.position), json(open));
                continue;
            }
            if open.position < first_new {
                edits.remove(streams::OPEN_DIRECTORIES, at(open.position));
            }
            if let Some(closed) = self.open.remove(path)
                && closed.subtree.size.linked > 0
            {
                closed_with_links.push(closed.subtree);
            }
        }
        closed_with_links
    }

    pub fn restore(&mut self, host: &dyn Host) -> Result<(), Error> {
        for open in stored_open(host) {
            let open = open?;
            self.open.insert(open.subtree.path.0.clone(), open);
        }
        Ok(())
    }

    /// Changes the directories from a root down. Each leaves the ranking until `merge` adds it again.
    fn update<'a>(
        &mut self,
        directories: impl Iterator<Item = &'a [u8]>,
        touched: &mut BTreeSet<&'a [u8]>,
        change: impl Fn(&mut Open),
    ) {
        for (depth, path) in directories.enumerate() {
            if touched.insert(path) {
                self.start_change(path, depth);
            }
            let open = self.open.get_mut(path).expect("an open directory");
            change(open);
        }
    }

    /// Opens a directory if it is not open, and takes it out of the ranking.
    fn start_change(&mut self, path: &[u8], depth: usize) {
        let open = self.open.entry(path.to_vec()).or_insert_with(|| {
            let position = self.opened;
            self.opened += 1;
            let subtree = Subtree {
                path: Text(path.to_vec()),
                depth,
                size: Size::default(),
            };
            Open {
                position,
                units: 0,
                subtree,
            }
        });
        self.largest.remove(open.subtree.rank());
    }
}

/// The open directories, as the job's records have them.
pub fn stored_open(host: &dyn Host) -> impl Iterator<Item = Result<Open, Error>> {
    records(host, streams::OPEN_DIRECTORIES, WHOLE_STREAM)
        .map(|record| Ok(serde_json::from_slice(&record?.data)?))
}
