//! Which entries a walk lists.

use std::sync::Arc;

use paceline_workload::Globs;

use crate::{
    audit::{DAY_SECONDS, Inode},
    list_filters::{ListFilters, Owner},
    paths,
    report::EntryType,
};

/// A listing's filters, ready to be applied.
pub struct Filter {
    filters: ListFilters,
    /// The filters' `glob`, compiled.
    globs: Option<Globs>,
    /// The second that ages are counted back from.
    as_of: i64,
}

impl Filter {
    pub fn new(filters: &ListFilters, as_of: i64) -> Result<Self, String> {
        let globs = filters.glob.as_deref().map(Globs::new).transpose()?;
        Ok(Self {
            filters: filters.clone(),
            globs,
            as_of,
        })
    }

    /// Whether an entry passes every filter. The cheap ones come first, and `owner_name` is called
    /// only if it is needed.
    pub fn admits(
        &self,
        path: &[u8],
        inode: &Inode,
        owner_name: impl Fn() -> Option<Arc<str>>,
    ) -> bool {
        self.admits_type(inode.kind)
            && self.admits_size(inode.bytes)
            && self.admits_age(inode)
            && self.admits_path(path)
            && self.admits_owner(inode.uid, owner_name)
    }

    fn admits_type(&self, kind: EntryType) -> bool {
        match &self.filters.types {
            Some(types) => types.contains(&kind),
            None => kind == EntryType::File,
        }
    }

    fn admits_size(&self, bytes: u64) -> bool {
        self.filters.min_bytes.is_none_or(|min| bytes >= min.0)
            && self.filters.max_bytes.is_none_or(|max| bytes <= max.0)
    }

    fn admits_age(&self, inode: &Inode) -> bool {
        let wanted = &self.filters;
        let time = inode.times[wanted.age_by as usize];
        let age_days = self.as_of.saturating_sub(time) as f64 / DAY_SECONDS as f64;
        wanted.older_than_days.is_none_or(|days| age_days > days)
            && wanted.newer_than_days.is_none_or(|days| age_days < days)
    }

    fn admits_path(&self, path: &[u8]) -> bool {
        let wanted = &self.filters;
        let name = paths::name(path);
        let name_bytes = name.len() as u64;
        wanted.min_name_bytes.is_none_or(|min| name_bytes >= min.0)
            && (!wanted.invalid_encoding || str::from_utf8(name).is_err())
            && self.globs.as_ref().is_none_or(|globs| globs.matches(path))
    }

    fn admits_owner(&self, uid: u32, owner_name: impl Fn() -> Option<Arc<str>>) -> bool {
        let Some(owners) = &self.filters.owner else {
            return true;
        };
        owners.iter().any(|owner| match owner {
            Owner::Id(id) => *id == uid,
            Owner::Name(name) => name.parse() == Ok(uid) || owner_name().as_deref() == Some(name),
        })
    }
}
