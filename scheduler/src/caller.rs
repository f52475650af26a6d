//! The user on whose behalf something is done, and what they may reach.

use paceline_protocol::{Invalid, JobId, UploadId, UserName};

use crate::{
    refusal::{Refusal, Result},
    secrets::ADMIN,
    state::Term,
    store::{Store, jobs::JobRow, uploads::Upload},
};

/// A user reaches what they own. The admin reaches everything.
#[derive(Clone)]
pub struct Caller {
    pub name: UserName,
    /// Whether the admin acts as this user, and so may also name the admin's own uploads.
    is_played_by_admin: bool,
}

impl Caller {
    pub fn new(name: UserName) -> Self {
        Self {
            name,
            is_played_by_admin: false,
        }
    }

    /// The caller as the owner of something that they may reach. That has only the owner's rights.
    pub fn as_owner(&self, owner: &UserName) -> Self {
        if *owner == self.name {
            return self.clone();
        }
        Self {
            name: owner.clone(),
            is_played_by_admin: self.is_admin(),
        }
    }

    /// The owner of what the caller creates with this in its field `user`.
    pub fn acting_as(&self, term: &Term, user: Option<&UserName>) -> Result<Self, Invalid> {
        let Some(user) = user else {
            return Ok(self.clone());
        };
        if !self.is_admin() {
            let cause = "only the admin may name a user; leave it out";
            return Err(Invalid::field("user", cause).forbidden());
        }
        if term.read(|state, _| state.users.find(user).is_none()) {
            let cause = format!("there is no user {user}; `paceline user add {user}` makes one");
            return Err(Invalid::field("user", cause));
        }
        Ok(self.as_owner(user))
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
            .ok_or_else(|| self.no_such_job(id))
    }

    pub fn no_such_job(&self, id: &JobId) -> Refusal {
        // The admin sees every job, and needs to hear why this one will not do.
        if self.is_played_by_admin {
            return Refusal::not_found("job", format_args!("{id} that is {}'s", self.name));
        }
        Refusal::not_found("job", id)
    }

    /// Finds an upload that the caller has sent, or that one of their jobs or schedules has been given.
    pub fn upload(&self, store: &Store, id: &UploadId) -> Result<Option<Upload>> {
        let Some(upload) = store.upload(id)? else {
            return Ok(None);
        };
        let is_from_admin = self.is_played_by_admin && upload.owner == *ADMIN;
        let may_read = self.may_reach(&upload.owner)
            || is_from_admin
            || store.upload_is_used_for(id, &self.name)?;
        Ok(may_read.then_some(upload))
    }
}
