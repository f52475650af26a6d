//! Which entries a walk lists.

use std::sync::Arc;

use paceline_workload::Globs;

use crate::{
    EntryType,
    audit::{DAY_SECONDS, Inode},
    fields::{ListFilters, Owner},
    paths,
};

/// A listing's filters, ready to be applied.
pub struct Filter {
    filters: ListFilters,
    globs: Option<Globs>,
    as_of: i64,
}

impl Filter {
    pub fn new(filters: &ListFilters, as_of: i64) -> Result<Self, String> {
        let globs = filters
            .glob
            .as_ref()
            .map(|globs| Globs::new(&globs.0))
            .transpose()?;
        Ok(Self {
            filters: filters.clone(),
            globs,
            as_of,
        })
    }

    pub fn admits(
        &self,
        path: &[u8],
        inode: &Inode,
        owner_name: impl Fn() -> Option<Arc<str>>,
    ) -> bool {
        let wanted = &self.filters;
        let name = paths::split(path).1;
        let age_seconds = self
            .as_of
            .saturating_sub(inode.times[wanted.age_by as usize]);
        let age_days = age_seconds as f64 / DAY_SECONDS as f64;
        let owns = |owner: &Owner| match owner {
            Owner::Id(id) => *id == inode.uid,
            Owner::Name(name) => {
                name.parse() == Ok(inode.uid) || owner_name().as_deref() == Some(name)
            }
        };
        wanted
            .types
            .as_ref()
            .map_or(&[EntryType::File][..], |types| &types.0)
            .contains(&inode.kind)
            && wanted.min_bytes.is_none_or(|min| inode.bytes >= min.0)
            && wanted.max_bytes.is_none_or(|max| inode.bytes <= max.0)
            && wanted.older_than_days.is_none_or(|days| age_days > days)
            && wanted.newer_than_days.is_none_or(|days| age_days < days)
            && wanted
                .min_name_bytes
                .is_none_or(|min| name.len() as u64 >= min.0)
            && (!wanted.invalid_encoding || str::from_utf8(name).is_err())
            && self.globs.as_ref().is_none_or(|globs| globs.matches(path))
            && wanted
                .owner
                .as_ref()
                .is_none_or(|owners| owners.0.iter().any(owns))
    }
}
