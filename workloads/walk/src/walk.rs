//! A walk job's checked fields.

use std::time::Duration;

use paceline_protocol::Text;
use serde::{Deserialize, Serialize};

use crate::{audit::RANKED_DEPTH, list_filters::ListFilters, paths};

/// A worker with this capability gives up on a hung mount.
pub const HANG_TIMEOUT_CAPABILITY: &str = "walk_hang_timeout";
const DEFAULT_HANG_TIMEOUT_SECONDS: f64 = 60.0;

/// A walk job's plan.
#[derive(Serialize, Deserialize)]
pub struct Walk {
    pub roots: Vec<Text>,
    pub options: Options,
    /// The second that ages are counted back from. It is set when the job is prepared.
    pub as_of: i64,
    /// Whether a listing with gaps may be used all the same.
    #[serde(default)]
    pub ignore_errors: bool,
}

impl Walk {
    /// Whether a path is one of the roots, or is under one.
    pub fn covers(&self, path: &[u8]) -> bool {
        let mut roots = self.roots.iter();
        roots.any(|root| paths::beneath(path, &root.0).is_some())
    }
}

/// The checked fields that hold for every chunk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    pub exclude: Vec<String>,
    pub one_file_system: bool,
    /// The walk reads nothing deeper. Stored jobs and released workers know it as `max_depth`.
    #[serde(rename = "max_depth")]
    pub stop_depth: Option<u64>,
    /// The job's `max_depth`: deeper entries are counted, but not listed or ranked as directories.
    #[serde(default)]
    pub shown_depth: Option<u64>,
    /// `None` is the default, and 0 waits for ever.
    #[serde(default)]
    pub hang_timeout_seconds: Option<f64>,
    pub list: Option<ListFilters>,
}

impl Options {
    /// Whether a walk may leave out part of what is under a root.
    pub fn prunes(&self) -> bool {
        self.one_file_system || self.stop_depth.is_some() || !self.exclude.is_empty()
    }

    /// Whether `stop_depth` allows reading the names in a directory at this depth.
    pub fn may_read_at(&self, depth: usize) -> bool {
        self.stop_depth.is_none_or(|max| (depth as u64) < max)
    }

    /// Whether an entry at this depth may be listed.
    pub fn shows(&self, depth: usize) -> bool {
        self.shown_depth.is_none_or(|max| depth as u64 <= max)
    }

    /// The greatest depth at which directories are ranked by size.
    pub fn ranked_depth(&self) -> usize {
        let shown = self.shown_depth.unwrap_or(u64::MAX);
        shown.min(RANKED_DEPTH as u64) as usize
    }

    /// How long one call may go unanswered. `None` is for ever.
    pub fn hang_timeout(&self) -> Option<Duration> {
        let seconds = self
            .hang_timeout_seconds
            .unwrap_or(DEFAULT_HANG_TIMEOUT_SECONDS);
        let timeout = Duration::try_from_secs_f64(seconds).ok()?;
        (!timeout.is_zero()).then_some(timeout)
    }

    /// The options as a chunk has them.
    ///
    /// `max_depth` counts from the nearest root, so a root within another must be walked as a root
    /// of its own. Every release's worker does that if there is a depth to stop at.
    pub fn for_workers(&self) -> Self {
        let mut options = self.clone();
        if options.shown_depth.is_some() {
            options.stop_depth.get_or_insert(u64::MAX);
        }
        options
    }
}
