//! A walk job's checked fields.

use paceline_protocol::Text;
use serde::{Deserialize, Serialize};

use crate::list_filters::ListFilters;

/// A walk job's plan.
#[derive(Serialize, Deserialize)]
pub struct Walk {
    pub roots: Vec<Text>,
    pub options: Options,
    /// The second that ages are counted back from. It is set when the job is prepared.
    pub as_of: i64,
}

/// The checked fields that hold for every chunk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    pub exclude: Vec<String>,
    pub one_file_system: bool,
    pub max_depth: Option<u64>,
    pub list: Option<ListFilters>,
}

impl Options {
    /// Whether a walk may leave out part of what is under a root.
    pub fn prunes(&self) -> bool {
        self.one_file_system || self.max_depth.is_some() || !self.exclude.is_empty()
    }

    /// Whether `max_depth` allows reading the names in a directory at this depth.
    pub fn may_read_at(&self, depth: usize) -> bool {
        self.max_depth.is_none_or(|max| (depth as u64) < max)
    }
}
