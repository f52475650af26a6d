//! The part of a walk that a request asks about.

use base64::{Engine, engine::general_purpose::STANDARD};
use paceline_protocol::Invalid;
use paceline_workload::Query;
use rustc_hash::FxHashSet;

use crate::{fields::normal_root, paths, walk::Walk};

/// Some directories, and what is under them down to a depth.
pub struct Scope {
    /// The directories at the top. None is under another.
    tops: FxHashSet<Vec<u8>>,
    /// What is deeper than this below a top counts towards its ancestor at this depth.
    depth: Option<u64>,
}

impl Scope {
    /// What the query's `path` and `depth` name. Without `path`, the tops are the walk's roots.
    pub fn of(walk: &Walk, query: &Query) -> Result<Self, Invalid> {
        let tops = match given_path(query)? {
            Some(path) if walk.covers(&path) => vec![path],
            Some(path) => return Err(not_covered(walk, &path)),
            None => outermost_roots(walk),
        };
        let depth = match query.get("depth") {
            Some(text) => Some(text.parse().map_err(|_| {
                let cause = format!("must be a whole number of levels, not {text:?}");
                Invalid::field("depth", cause)
            })?),
            None => None,
        };
        Ok(Self {
            tops: tops.into_iter().collect(),
            depth,
        })
    }

    /// Goes down to this depth, unless the query has named another.
    pub fn by_default_to(mut self, depth: Option<u64>) -> Self {
        self.depth = self.depth.or(depth);
        self
    }

    /// The directories at the top, in order.
    pub fn tops(&self) -> Vec<&[u8]> {
        let mut tops = Vec::from_iter(self.tops.iter().map(Vec::as_slice));
        tops.sort_unstable();
        tops
    }

    /// The innermost directory that is, or is above, every top.
    pub fn common_directory(&self) -> &[u8] {
        let tops = self.tops();
        let mut common = tops[0];
        while tops.iter().any(|top| paths::beneath(top, common).is_none()) {
            common = paths::parent(common);
        }
        common
    }

    /// The top that a path is, or is under.
    pub fn top_of<'a>(&self, path: &'a [u8]) -> Option<&'a [u8]> {
        paths::lineage(path, 1).find(|ancestor| self.tops.contains(*ancestor))
    }

    /// The path that an entry counts towards, or `None` if it is outside.
    pub fn place_of<'a>(&self, path: &'a [u8]) -> Option<&'a [u8]> {
        let top = self.top_of(path)?;
        let mut way_down = paths::lineage(path, top.len());
        let at_depth = self.depth.and_then(|depth| way_down.nth(depth as usize));
        Some(at_depth.unwrap_or(path))
    }
}

fn given_path(query: &Query) -> Result<Option<Vec<u8>>, Invalid> {
    let (field, path) = match (query.get("path"), query.get("path_base64")) {
        (None, None) => return Ok(None),
        (Some(path), None) => ("path", path.clone().into_bytes()),
        (None, Some(encoded)) => {
            let refuse = |error| Invalid::field("path_base64", format!("is not base64: {error}"));
            ("path_base64", STANDARD.decode(encoded).map_err(refuse)?)
        }
        (Some(_), Some(_)) => {
            return Err(Invalid::field(
                "path",
                "give `path` or `path_base64`, not both",
            ));
        }
    };
    let path = normal_root(&path).map_err(|cause| Invalid::field(field, cause))?;
    Ok(Some(path.0))
}

fn not_covered(walk: &Walk, path: &[u8]) -> Invalid {
    let path = paths::printable(path);
    let first = paths::printable(&walk.roots[0].0);
    let others = match walk.roots.len() - 1 {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    let cause = format!("{path} is outside this walk, which covers {first}{others}");
    Invalid::field("path", cause)
}

fn outermost_roots(walk: &Walk) -> Vec<Vec<u8>> {
    let roots = walk.roots.iter().map(|root| &root.0);
    let is_under_another = |inner: &Vec<u8>| {
        let mut outers = roots.clone().filter(|outer| *outer != inner);
        outers.any(|outer| paths::beneath(inner, outer).is_some())
    };
    let outermost = roots.clone().filter(|root| !is_under_another(root));
    outermost.cloned().collect()
}
