//! What users do with jobs. Functions that take a [`Term`](crate::term::Term) may block.

mod admit;
mod request;
mod status;
mod steer;

pub use admit::{admit, create, outside_parents, own_upload};
use paceline_protocol::{JobId, UserName};
pub use request::{Drafted, Origin, Request};
pub use status::{status, summaries, waiting_reason};
pub use steer::{cancel, delete, forget, retry, set_paused};

use crate::{
    refusal::{Refusal, Result},
    store::{Store, jobs::JobRow},
    term::ADMIN,
};

/// On whose behalf something is done.
#[derive(Clone)]
pub struct Caller(pub UserName);

impl Caller {
    pub fn is_admin(&self) -> bool {
        self.0 == *ADMIN
    }

    pub fn may_reach(&self, owner: &UserName) -> bool {
        self.0 == *owner || self.is_admin()
    }

    /// The one user whose things the caller may list; `None` for everyone's.
    pub fn scope(&self) -> Option<UserName> {
        (!self.is_admin()).then(|| self.0.clone())
    }

    pub fn job(&self, store: &Store, id: &JobId) -> Result<JobRow> {
        store
            .job(id)?
            .filter(|job| self.may_reach(&job.owner))
            .ok_or_else(|| Refusal::not_found("job", id))
    }
}
