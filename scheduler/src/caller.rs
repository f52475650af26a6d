//! The user on whose behalf something is done, and what they may reach.

use std::sync::LazyLock;

use paceline_protocol::{JobId, UploadId, UserName};

use crate::{
    refusal::{Refusal, Result},
    store::{Store, jobs::JobRow, uploads::Upload},
};

/// The user of the admin token.
pub static ADMIN: LazyLock<UserName> = LazyLock::new(|| "admin".parse().expect("a plain name"));

/// A user reaches what they own. The admin reaches everything.
#[derive(Clone)]
pub struct Caller {
    pub name: UserName,
}

impl Caller {
    pub fn new(name: UserName) -> Self {
        Self { name }
    }

    pub fn is_admin(&self) -> bool {
        self.name == *ADMIN
    }

    pub fn may_reach(&self, owner: &UserName) -> bool {
        self.name == *owner || self.is_admin()
    }

    /// The one user whose things the caller may list; `None` for everyone's.
    pub fn scope(&self) -> Option<UserName> {
        if self.is_admin() {
            return None;
        }
        Some(self.name.clone())
    }

    /// Reads a job. One that the caller may not reach looks like one that does not exist.
    pub fn job(&self, store: &Store, id: &JobId) -> Result<JobRow> {
        store
            .job(id)?
            .filter(|job| self.may_reach(&job.owner))
            .ok_or_else(|| Refusal::not_found("job", id))
    }

    /// Finds an upload that the caller has sent, or that one of their jobs or schedules has been given.
    pub fn upload(&self, store: &Store, id: &UploadId) -> Result<Option<Upload>> {
        let Some(upload) = store.upload(id)? else {
            return Ok(None);
        };
        let may_read = self.may_reach(&upload.owner) || store.upload_is_used_for(id, &self.name)?;
        Ok(may_read.then_some(upload))
    }
}
