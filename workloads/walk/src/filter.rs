//! Which entries a walk leaves out, and which it lists.

use std::sync::Arc;

use globset::{Candidate, GlobBuilder, GlobSet};

use crate::{
    EntryType,
    audit::{DAY_SECONDS, Inode},
    fields::{ListFilters, Owner},
    paths,
};

const MAX_GLOBS: usize = 1000;

/// Globs over whole paths. One that does not start with `/` matches at any depth.
pub struct Globs(GlobSet);

impl Globs {
    pub fn new(patterns: &[String]) -> Result<Self, String> {
        if patterns.len() > MAX_GLOBS {
            return Err(format!("give at most {MAX_GLOBS} globs, not {}", patterns.len()));
        }
        let globs = patterns.iter().map(|given| {
            let pattern = given.trim_end_matches('/');
            if pattern.is_empty() || pattern.split('/').any(|name| matches!(name, "." | "..")) {
                return Err(format!("{given:?} matches no entry; write it as *.tmp, a/b or /data/a/b"));
            }
            let anywhere = if pattern.starts_with('/') || pattern.starts_with("**/") { "" } else { "**/" };
            let glob = GlobBuilder::new(&format!("{anywhere}{pattern}")).literal_separator(true).build();
            glob.map_err(|error| format!("{given:?} is not a glob: {}", error.kind()))
        });
        GlobSet::new(globs.collect::<Result<Vec<_>, _>>()?).map(Self).map_err(|error| error.to_string())
    }

    pub fn matches(&self, path: &[u8]) -> bool {
        !self.0.is_empty() && self.0.is_match_candidate(&Candidate::from_bytes(path))
    }
}

/// A listing's filters, ready to be applied.
pub struct Filter {
    filters: ListFilters,
    globs: Option<Globs>,
    as_of: i64,
}

impl Filter {
    pub fn new(filters: &ListFilters, as_of: i64) -> Result<Self, String> {
        let globs = filters.glob.as_ref().map(|globs| Globs::new(&globs.0)).transpose()?;
        Ok(Self { filters: filters.clone(), globs, as_of })
    }

    pub fn admits(&self, path: &[u8], inode: &Inode, owner_name: impl Fn() -> Option<Arc<str>>) -> bool {
        let wanted = &self.filters;
        let name = paths::split(path).1;
        let age_seconds = self.as_of.saturating_sub(inode.times[wanted.age_by as usize]);
        let age_days = age_seconds as f64 / DAY_SECONDS as f64;
        let owns = |owner: &Owner| match owner {
            Owner::Id(id) => *id == inode.uid,
            Owner::Name(name) => name.parse() == Ok(inode.uid) || owner_name().as_deref() == Some(name),
        };
        wanted.types.as_ref().map_or(&[EntryType::File][..], |types| &types.0).contains(&inode.kind)
            && wanted.min_bytes.is_none_or(|min| inode.bytes >= min.0)
            && wanted.max_bytes.is_none_or(|max| inode.bytes <= max.0)
            && wanted.older_than_days.is_none_or(|days| age_days > days)
            && wanted.newer_than_days.is_none_or(|days| age_days < days)
            && wanted.min_name_bytes.is_none_or(|min| name.len() as u64 >= min.0)
            && (!wanted.invalid_encoding || str::from_utf8(name).is_err())
            && self.globs.as_ref().is_none_or(|globs| globs.matches(path))
            && wanted.owner.as_ref().is_none_or(|owners| owners.0.iter().any(owns))
    }
}
