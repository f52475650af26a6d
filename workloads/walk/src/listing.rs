//! Which paths a listing reaches, and which errors leave a gap in it.

use rustc_hash::FxHashSet;

use crate::{
    paths,
    report::{WalkError, causes},
    walk::Walk,
};

/// The part of the tree that a walk lists.
pub struct Reach<'a> {
    roots: FxHashSet<&'a [u8]>,
    max_depth: Option<u64>,
}

impl<'a> Reach<'a> {
    pub fn of(walk: &'a Walk) -> Self {
        Self {
            roots: walk.roots.iter().map(|root| &root.0[..]).collect(),
            max_depth: walk.options.shown_depth,
        }
    }

    /// Whether an entry is near enough to a root to be listed.
    pub fn includes(&self, path: &[u8]) -> bool {
        self.has_room_below(path, 0)
    }

    /// Whether the listing may lack entries because of this error.
    pub fn has_gap_from(&self, error: &WalkError) -> bool {
        if error.error == causes::VANISHED {
            return false;
        }
        let is_listed_itself = error.error.starts_with(causes::UNREADABLE_DIRECTORY)
            || error.error == causes::CHANGED_DIRECTORY;
        self.has_room_below(&error.path.0, is_listed_itself.into())
    }

    /// Whether entries that are this many levels below a path are listed.
    fn has_room_below(&self, path: &[u8], levels: u64) -> bool {
        let Some(max_depth) = self.max_depth else {
            return true;
        };
        let mut ancestor = path;
        for _ in levels..=max_depth {
            if self.roots.contains(ancestor) {
                return true;
            }
            let parent = paths::parent(ancestor);
            if parent == ancestor {
                break;
            }
            ancestor = parent;
        }
        false
    }
}

/// Says that a listing has gaps, and names one.
pub fn describe_gap(error: &WalkError) -> String {
    let path = paths::printable(&error.path.0);
    format!("the listing is incomplete: {path}: {}", error.error)
}
