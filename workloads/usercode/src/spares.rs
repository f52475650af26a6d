//! Things on disk that an idle slot may want again soon, and that go if it does not or the disk is short.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;

const KEEP_FOR: Duration = Duration::from_secs(3);

/// A value that may be dropped at any time.
pub struct Spare<T>(Arc<Mutex<Option<T>>>);

impl<T> Spare<T> {
    /// A value that stays until it is taken.
    pub fn kept(value: T) -> Self {
        Self(Arc::new(Mutex::new(Some(value))))
    }

    /// Gives `None` if the value has been dropped. It does not block.
    pub fn take(self) -> Option<T> {
        self.0.try_lock()?.take()
    }
}

trait Discard: Send + Sync {
    fn discard(&self);
}

impl<T: Send> Discard for Mutex<Option<T>> {
    /// The lock is held while the value goes, so that a second caller returns only when the disk is free.
    fn discard(&self) {
        *self.lock() = None;
    }
}

#[derive(Default)]
pub(crate) struct Spares(Mutex<Vec<Weak<dyn Discard>>>);

impl Spares {
    pub fn add<T: Send + 'static>(&self, value: T) -> Spare<T> {
        let spare = Spare::kept(value);
        let weak: Weak<dyn Discard> = Arc::downgrade(&spare.0) as _;
        let mut all = self.0.lock();
        all.retain(|other| other.strong_count() > 0);
        all.push(weak.clone());
        // Without the thread, the value stays until its slot or the disk has need.
        let _ = std::thread::Builder::new().spawn(move || {
            std::thread::sleep(KEEP_FOR);
            if let Some(spare) = weak.upgrade() {
                spare.discard();
            }
        });
        spare
    }

    /// It blocks.
    pub fn discard_all(&self) {
        let all: Vec<_> = self.0.lock().iter().filter_map(Weak::upgrade).collect();
        for spare in all {
            spare.discard();
        }
    }
}
