//! What a worker's slots share while they work on one job.

use std::sync::Arc;

use paceline_workload::AllowedPath;
use parking_lot::RwLock;
use rustc_hash::FxHashMap;

use super::roots::Roots;
use paceline_workload::Globs;

use crate::{fields::Options, filter::Filter, unit::Params};

pub struct Job {
    pub options: Options,
    pub as_of: i64,
    pub exclude: Globs,
    pub filter: Option<Filter>,
    pub roots: Roots,
    pub users: Accounts,
    pub groups: Accounts,
}

impl Job {
    pub fn new(
        Params { options, as_of, .. }: &Params,
        allowed: Arc<[AllowedPath]>,
    ) -> Result<Self, String> {
        Ok(Self {
            options: options.clone(),
            as_of: *as_of,
            exclude: Globs::new(&options.exclude)?,
            filter: options
                .list
                .as_ref()
                .map(|filters| Filter::new(filters, *as_of))
                .transpose()?,
            roots: Roots::new(allowed),
            users: Accounts::new(|id| {
                Some(uzers::get_user_by_uid(id)?.name().to_string_lossy().into())
            }),
            groups: Accounts::new(|id| {
                Some(uzers::get_group_by_gid(id)?.name().to_string_lossy().into())
            }),
        })
    }
}

/// The names of users or of groups. Each is asked for once, since the answer may come over a network.
pub struct Accounts {
    look_up: fn(u32) -> Option<Arc<str>>,
    known: RwLock<FxHashMap<u32, Option<Arc<str>>>>,
}

impl Accounts {
    fn new(look_up: fn(u32) -> Option<Arc<str>>) -> Self {
        Self {
            look_up,
            known: RwLock::default(),
        }
    }

    pub fn name(&self, id: u32) -> Option<Arc<str>> {
        if let Some(name) = self.known.read().get(&id) {
            return name.clone();
        }
        let name = (self.look_up)(id);
        self.known.write().insert(id, name.clone());
        name
    }
}
