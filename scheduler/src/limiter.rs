//! A limit on how many things go on at once, of which no one user can take all.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// A semaphore for everyone, together with a smaller one for each user.
pub struct Limiter<User> {
    overall: Arc<Semaphore>,
    limit_per_user: usize,
    by_user: Mutex<HashMap<User, Arc<Semaphore>>>,
}

/// Counts against both limits until it is dropped.
pub struct Permit {
    _of_user: OwnedSemaphorePermit,
    _overall: OwnedSemaphorePermit,
}

impl<User: Eq + Hash> Limiter<User> {
    pub fn new(limit: usize, limit_per_user: usize) -> Self {
        Self {
            overall: Arc::new(Semaphore::new(limit)),
            limit_per_user,
            by_user: Mutex::default(),
        }
    }

    /// A limit for each user alone.
    pub fn per_user(limit: usize) -> Self {
        Self::new(Semaphore::MAX_PERMITS, limit)
    }

    /// Waits for the user's own limit first, so that one user's queue does not stand in front of the others.
    pub async fn acquire(&self, user: User) -> Permit {
        let of_user = self.semaphore_of(user).acquire_owned().await;
        let overall = self.overall.clone().acquire_owned().await;
        Permit {
            _of_user: of_user.expect("the semaphore is never closed"),
            _overall: overall.expect("the semaphore is never closed"),
        }
    }

    /// Gives `None` if either limit has been reached.
    pub fn try_acquire(&self, user: User) -> Option<Permit> {
        Some(Permit {
            _of_user: self.semaphore_of(user).try_acquire_owned().ok()?,
            _overall: self.overall.clone().try_acquire_owned().ok()?,
        })
    }

    fn semaphore_of(&self, user: User) -> Arc<Semaphore> {
        let new = || Arc::new(Semaphore::new(self.limit_per_user));
        self.by_user.lock().entry(user).or_insert_with(new).clone()
    }
}
