//! How much each user has in uploads, for `max_stored_bytes`.

use std::{collections::HashMap, sync::Arc};

use paceline_protocol::{Code, Size, UserName};
use parking_lot::Mutex;

use crate::refusal::{Refusal, Result};

/// Its lock is held only within its methods. Clones share the counts.
#[derive(Clone, Default)]
pub struct StoredBytes(Arc<Mutex<HashMap<UserName, Usage>>>);

#[derive(Clone, Copy, Default)]
struct Usage {
    stored: u64,
    arriving: u64,
}

/// Counts an upload against its owner's cap while it arrives, so that several cannot pass the cap together.
pub struct Allowance {
    counts: StoredBytes,
    owner: UserName,
    cap: Option<u64>,
    bytes: u64,
}

impl StoredBytes {
    pub fn of(&self, user: &UserName) -> u64 {
        self.0.lock().get(user).map_or(0, |usage| usage.stored)
    }

    pub fn add(&self, user: &UserName, bytes: u64) {
        self.change(user, |usage| usage.stored += bytes);
    }

    pub fn subtract(&self, user: &UserName, bytes: u64) {
        self.change(user, |usage| {
            usage.stored = usage.stored.saturating_sub(bytes);
        });
    }

    /// An allowance of nothing so far.
    pub fn allowance(&self, owner: &UserName, cap: Option<u64>) -> Allowance {
        Allowance {
            counts: self.clone(),
            owner: owner.clone(),
            cap,
            bytes: 0,
        }
    }

    fn change<T>(&self, user: &UserName, change: impl FnOnce(&mut Usage) -> T) -> T {
        change(self.0.lock().entry(user.clone()).or_default())
    }
}

impl Allowance {
    /// Refuses, and stays as it is, if the owner would then be over their cap.
    pub fn grow_to(&mut self, bytes: u64) -> Result<()> {
        let Some(cap) = self.cap.filter(|_| bytes > self.bytes) else {
            return Ok(());
        };
        let more = bytes - self.bytes;
        self.counts.change(&self.owner, |usage| {
            let used = usage.stored + usage.arriving;
            if used.saturating_add(more) > cap {
                let detail = format!(
                    "{} has {} stored or on its way, and {} more would pass their max_stored_bytes of {}; \
                     delete jobs that are no longer needed",
                    self.owner,
                    Size(used),
                    Size(more),
                    Size(cap)
                );
                return Err(Refusal::new(Code::StorageFull, detail).about("max_stored_bytes"));
            }
            usage.arriving += more;
            Ok(())
        })?;
        self.bytes = bytes;
        Ok(())
    }

    /// How much more the owner may store, if they have a cap.
    pub fn room_left(&self) -> Option<u64> {
        let used = |usage: &mut Usage| usage.stored + usage.arriving;
        let room = |cap: u64| cap.saturating_sub(self.counts.change(&self.owner, used));
        self.cap.map(room)
    }

    /// Counts the upload as stored and no longer as arriving, in one step.
    pub fn count_as_stored(mut self, bytes: u64) {
        let arriving = std::mem::take(&mut self.bytes);
        self.counts.change(&self.owner, |usage| {
            usage.arriving -= arriving;
            usage.stored += bytes;
        });
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        self.counts
            .change(&self.owner, |usage| usage.arriving -= self.bytes);
    }
}
