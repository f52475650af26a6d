//! The paths that a worker has given up waiting for, and leaves out for the rest of a job.

use std::sync::Arc;

use paceline_protocol::Text;

use crate::{paths, unit::Unit};

/// A path that gave no answer. Nothing under it is tried either.
pub struct Hang {
    /// As the job names it.
    pub path: Vec<u8>,
    /// The mount point that it is on, as this machine names it.
    pub mount: Text,
    /// What to list as the error.
    pub error: String,
}

/// All of one job's, on one worker.
#[derive(Clone, Default)]
pub struct Hangs(Vec<Arc<Hang>>);

impl Hangs {
    /// The hang that this path is, or is under.
    pub fn covering(&self, path: &[u8]) -> Option<&Hang> {
        let mut hangs = self.0.iter().map(Arc::as_ref);
        hangs.find(|hang| paths::beneath(path, &hang.path).is_some())
    }

    /// The hang that leaves nothing of a unit to do, or that keeps a job's roots from being surveyed.
    pub fn blocking(&self, unit: &Unit) -> Option<&Hang> {
        match unit {
            Unit::Roots(roots) => roots.iter().find_map(|root| self.covering(&root.0)),
            Unit::Names(place, name) if paths::is_name(&name.0) => {
                self.covering(&paths::join(&place.path.0, &name.0))
            }
            Unit::Root(place) | Unit::Unread(place, _) | Unit::Names(place, _) => {
                self.covering(&place.path.0)
            }
        }
    }

    /// How many paths have hung on a mount.
    pub fn count_on(&self, mount: &Text) -> usize {
        self.0.iter().filter(|hang| hang.mount == *mount).count()
    }

    pub fn add(&mut self, hang: Hang) {
        self.0.push(Arc::new(hang));
    }
}
