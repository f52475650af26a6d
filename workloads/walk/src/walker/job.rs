//! What a worker's slots share while they work on one job.

use std::sync::Arc;

use paceline_system::names::{group_name, user_name};
use paceline_workload::{AllowedPath, Globs};
use parking_lot::{Mutex, RwLock};
use rustc_hash::FxHashMap;

use super::{floors::Floors, hangs::Hangs, roots::Roots};
use crate::{filter::Filter, unit::Params, walk::Options};

/// A job's options, ready to be applied, and what this worker has looked up for it.
pub struct Job {
    pub options: Options,
    /// The second that ages are counted back from.
    pub as_of: i64,
    pub exclude: Globs,
    /// `None` if the job keeps no listing.
    pub filter: Option<Filter>,
    pub roots: Roots,
    pub users: Accounts,
    pub groups: Accounts,
    pub floors: Mutex<Floors>,
    pub hangs: Mutex<Hangs>,
    /// For messages about this worker's mounts.
    pub worker_name: String,
}

impl Job {
    pub fn new(
        params: &Params,
        allowed: Arc<[AllowedPath]>,
        worker_name: &str,
    ) -> Result<Self, String> {
        let options = params.options.clone();
        let exclude = Globs::new(&options.exclude)?;
        let filter = match &options.list {
            Some(filters) => Some(Filter::new(filters, params.as_of)?),
            None => None,
        };
        Ok(Self {
            options,
            as_of: params.as_of,
            exclude,
            filter,
            roots: Roots::new(allowed),
            users: Accounts::new(user_name),
            groups: Accounts::new(group_name),
            floors: Mutex::default(),
            hangs: Mutex::default(),
            worker_name: worker_name.into(),
        })
    }
}

/// The names of users or of groups. Each is asked for once, since the answer may come over a
/// network.
pub struct Accounts {
    look_up: fn(u32) -> Option<String>,
    known: RwLock<FxHashMap<u32, Option<Arc<str>>>>,
}

impl Accounts {
    fn new(look_up: fn(u32) -> Option<String>) -> Self {
        Self {
            look_up,
            known: RwLock::default(),
        }
    }

    pub fn name(&self, id: u32) -> Option<Arc<str>> {
        if let Some(name) = self.known.read().get(&id) {
            return name.clone();
        }
        let name = (self.look_up)(id).map(Arc::from);
        self.known.write().insert(id, name.clone());
        name
    }
}
