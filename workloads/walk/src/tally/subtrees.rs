//! The sizes of directories that are spread over several chunks.
//!
//! A directory is open while a unit under it is not done, and only then is its running size kept. A size
//! never shrinks, and is offered to the ranking each time that it grows, so the ranking ends exact.

use std::collections::{BTreeMap, BTreeSet};

use paceline_protocol::Text;
use paceline_workload::{Edits, Error, Host, WHOLE_STREAM, records};
use serde::{Deserialize, Serialize};

use super::{at, json, streams};
use crate::{
    audit::{LargestDirectories, RANKED_DEPTH, Ranked, Size, Subtree},
    paths,
    piece::Share,
    unit::Unit,
};

#[derive(Default, Serialize, Deserialize)]
pub struct Subtrees {
    /// By their size without hard-linked files.
    pub largest: LargestDirectories,
    opened: u64,
    #[serde(skip)]
    open: BTreeMap<Vec<u8>, Open>,
}

#[derive(Serialize, Deserialize)]
pub struct Open {
    position: u64,
    units: u64,
    pub subtree: Subtree,
}

impl Subtrees {
    /// Returns the directories that this closes and that have hard links in them.
    pub fn merge(&mut self, shares: &[Share], units: &[Unit], edits: &mut Edits) -> Vec<Subtree> {
        let first_new = self.opened;
        let mut touched = BTreeSet::new();
        for place in units.iter().filter_map(Unit::within) {
            self.update(&place.path.0, place.root_len, &mut touched, |open| {
                open.units += 1
            });
        }
        for share in shares {
            self.update(&share.path.0, share.root_len, &mut touched, |open| {
                open.subtree.size += share.size;
                open.units = open.units.saturating_sub(share.ends_unit.into());
            });
        }

        let mut closed_with_links = Vec::new();
        for path in touched {
            let open = &self.open[path];
            self.largest
                .offer_with(open.subtree.rank(), || open.subtree.clone());
            if open.units > 0 {
                edits.put(streams::OPEN_DIRECTORIES, at(open.position), json(open));
                continue;
            }
            if open.position < first_new {
                edits.remove(streams::OPEN_DIRECTORIES, at(open.position));
            }
            let closed = self.open.remove(path).map(|open| open.subtree);
            closed_with_links.extend(closed.filter(|subtree| subtree.size.linked > 0));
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

    /// Changes a directory and all above it. Each leaves the ranking until `merge` offers it again.
    fn update<'a>(
        &mut self,
        path: &'a [u8],
        root_len: usize,
        touched: &mut BTreeSet<&'a [u8]>,
        change: impl Fn(&mut Open),
    ) {
        for (depth, path) in paths::lineage(path, root_len)
            .take(RANKED_DEPTH + 1)
            .enumerate()
        {
            if touched.insert(path) {
                let open = self.open.entry(path.to_vec()).or_insert_with(|| {
                    let subtree = Subtree {
                        path: Text(path.to_vec()),
                        depth,
                        size: Size::default(),
                    };
                    self.opened += 1;
                    Open {
                        position: self.opened - 1,
                        units: 0,
                        subtree,
                    }
                });
                self.largest.withdraw(open.subtree.rank());
            }
            change(
                self.open
                    .get_mut(path)
                    .expect("a directory that was just opened"),
            );
        }
    }
}

pub fn stored_open(host: &dyn Host) -> impl Iterator<Item = Result<Open, Error>> {
    records(host, streams::OPEN_DIRECTORIES, WHOLE_STREAM)
        .map(|record| Ok(serde_json::from_slice(&record?.data)?))
}
