//! Units of work: a chunk's `params`, and what a worker hands back.

use paceline_protocol::Text;
use serde::{Deserialize, Serialize};

use crate::{paths, walk::Options};

/// A chunk's `params`. The scheduler passes stored units on as raw JSON, which is why `U` varies.
#[derive(Serialize, Deserialize)]
pub struct Params<U = Unit> {
    pub options: Options,
    /// The second that ages are counted back from.
    pub as_of: i64,
    /// The chunk's units, or as many from its start as are worth sending.
    pub units: Vec<U>,
}

/// A part of the tree that is still to be walked. Each is one of the job's items.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unit {
    /// A job's first unit. One worker sees all the roots, so it can tell which of them overlap and
    /// which share a file system.
    Roots(Vec<Text>),
    /// A root, itself not yet counted.
    Root(Place),
    /// The names of a directory that have not been read.
    Unread(Place, Bookmark),
    /// Some entries of a directory, not yet counted, and all under them. Slashes separate the
    /// names.
    Names(Place, Text),
}

/// A directory, and what a worker must know of the way to it.
#[derive(Clone, Serialize, Deserialize)]
pub struct Place {
    /// As the job names it, which may not be where a worker has it.
    pub path: Text,
    /// How many of the path's bytes are its root.
    pub root_len: usize,
    /// Tells the root from an empty mount point of the same name.
    pub root_inode: u64,
    /// Names the file system alike on every machine, which its device number does not.
    pub volume: u64,
    /// The inodes of the last few directories on the way, to notice a loop.
    pub trail: Vec<u64>,
    /// Paths under this one that are walked as roots of their own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub skips: Vec<Text>,
}

/// How far a directory has been read. The default is its start.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Bookmark {
    /// The names read so far.
    pub count: u64,
    /// The last of them.
    pub name: Text,
    /// Where to seek to read that name again.
    pub position: u64,
}

impl Place {
    pub fn root(&self) -> &[u8] {
        &self.path.0[..self.root_len]
    }
}

impl Unit {
    /// The directory, already counted, whose subtree is not whole until this unit is done.
    pub fn within(&self) -> Option<&Place> {
        match self {
            Self::Roots(_) | Self::Root(_) => None,
            Self::Unread(place, _) | Self::Names(place, _) => Some(place),
        }
    }

    /// Whether the unit stays under its root. Units come from other machines, so both sides check.
    pub fn is_sound(&self) -> bool {
        match self {
            Self::Roots(roots) => roots.iter().all(|root| paths::is_path(&root.0)),
            Self::Root(place) => {
                paths::is_path(&place.path.0) && place.root_len == place.path.0.len()
            }
            Self::Unread(place, _) => paths::is_rooted(&place.path.0, place.root_len),
            Self::Names(place, names) => {
                paths::is_rooted(&place.path.0, place.root_len)
                    && paths::names(&names.0).all(paths::is_name)
            }
        }
    }
}
