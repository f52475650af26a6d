//! A limit on how many things go on at once, of which no one user can take all.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

pub struct Turns<User> {
    all: Arc<Semaphore>,
    for_one_user: usize,
    by_user: Mutex<HashMap<User, Arc<Semaphore>>>,
}

/// Dropping it ends the turn.
pub struct Turn {
    _permits: [OwnedSemaphorePermit; 2],
}

impl<User: Eq + Hash> Turns<User> {
    pub fn new(in_all: usize, for_one_user: usize) -> Self {
        Self {
            all: Arc::new(Semaphore::new(in_all)),
            for_one_user,
            by_user: Mutex::default(),
        }
    }

    pub async fn wait(&self, user: User) -> Option<Turn> {
        let own = self.own(user).acquire_owned().await.ok()?;
        Some(Turn {
            _permits: [own, self.all.clone().acquire_owned().await.ok()?],
        })
    }

    pub fn try_take(&self, user: User) -> Option<Turn> {
        let own = self.own(user).try_acquire_owned().ok()?;
        Some(Turn {
            _permits: [own, self.all.clone().try_acquire_owned().ok()?],
        })
    }

    fn own(&self, user: User) -> Arc<Semaphore> {
        self.by_user
            .lock()
            .entry(user)
            .or_insert_with(|| Arc::new(Semaphore::new(self.for_one_user)))
            .clone()
    }
}
