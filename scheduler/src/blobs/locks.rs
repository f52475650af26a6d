//! Keeps a blob from being removed between its writing and the commit of its row.

use std::collections::HashSet;

use paceline_protocol::Sha256;
use parking_lot::{Condvar, Mutex};

/// One lock for each hash.
#[derive(Default)]
pub struct HashLocks {
    locked: Mutex<HashSet<String>>,
    unlocked: Condvar,
}

pub struct HashGuard<'a> {
    locks: &'a HashLocks,
    hash: String,
}

impl HashLocks {
    /// Waits for the lock of the hash that this name begins with.
    pub fn lock(&self, blob_name: &str) -> HashGuard<'_> {
        let hash = hash_in(blob_name);
        let mut locked = self.locked.lock();
        while !locked.insert(hash.clone()) {
            self.unlocked.wait(&mut locked);
        }
        HashGuard { locks: self, hash }
    }

    pub fn try_lock(&self, blob_name: &str) -> Option<HashGuard<'_>> {
        let hash = hash_in(blob_name);
        let was_free = self.locked.lock().insert(hash.clone());
        was_free.then(|| HashGuard { locks: self, hash })
    }
}

fn hash_in(blob_name: &str) -> String {
    blob_name.chars().take(Sha256::DIGITS).collect()
}

impl Drop for HashGuard<'_> {
    fn drop(&mut self) {
        self.locks.locked.lock().remove(&self.hash);
        self.locks.unlocked.notify_all();
    }
}
