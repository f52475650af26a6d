//! Who sends an upload, and what that allows.

use std::path::PathBuf;

use paceline_engine::JobKey;
use paceline_protocol::{ChunkId, Code, Sha256, UploadId, UserName};
use serde_json::json;

use crate::{
    fingerprint::fingerprint,
    refusal::{Refusal, Result},
    state::{Allowance, Term},
};

#[derive(Clone)]
pub struct Sender {
    pub owner: UserName,
    pub keeper: Keeper,
    /// The chunk whose output this is. `None` for a user's own file.
    pub chunk: Option<ChunkId>,
}

/// What keeps an upload from being deleted at first. Any job or schedule that names it keeps it too.
#[derive(Clone, Copy, PartialEq)]
pub enum Keeper {
    Job(JobKey),
    /// It waits up to a day for a job to name it.
    NextJob,
    /// It stays for a day, whatever happens.
    Day,
}

impl Sender {
    /// Ids are stored, and clients keep them, so the way they are made must never change.
    pub fn upload_id(&self, sha256: &Sha256) -> UploadId {
        let id = fingerprint(&json!([self.owner, sha256]));
        id.parse().expect("hexadecimal digits")
    }

    pub fn job(&self) -> Option<JobKey> {
        match self.keeper {
            Keeper::Job(job) => Some(job),
            Keeper::NextJob | Keeper::Day => None,
        }
    }

    /// Where this content arrives. Each chunk has a file of its own, so that none waits for a slower worker.
    pub(super) fn staging_path(&self, term: &Term, sha256: &Sha256) -> PathBuf {
        let source = self.chunk.as_ref().map_or("user", ChunkId::as_str);
        let name = format!("{}.{source}", self.upload_id(sha256));
        term.installation.blobs.staging().incoming().join(name)
    }

    /// Counts this many bytes against the owner's cap, until the result is dropped.
    pub(super) fn allowance(&self, term: &Term, bytes: u64) -> Result<Allowance> {
        let cap = term.read(|state, _| -> Result<_> {
            Ok(state.users.require(&self.owner)?.info.max_stored_bytes)
        })?;
        let mut allowance = term.stored_bytes.allowance(&self.owner, cap);
        allowance.grow_to(bytes)?;
        Ok(allowance)
    }
}

pub(super) fn check_size(term: &Term, bytes: u64) -> Result<()> {
    let limit = term.installation.settings.max_upload_bytes;
    if bytes > limit {
        let detail = format!(
            "a file of {bytes} bytes is larger than the limit of {limit} bytes, which is --max-upload-bytes"
        );
        return Err(Refusal::new(Code::TooLarge, detail));
    }
    Ok(())
}
