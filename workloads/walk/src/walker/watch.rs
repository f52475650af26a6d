//! Lets one thread see which path another is waiting for.

use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

/// What a walking thread is asking of a file system.
#[derive(Default)]
pub struct Watch {
    /// It grows with every call and every answer, and is odd during a call. Only the walking
    /// thread changes it.
    counter: AtomicU64,
    /// What the latest call is about.
    subject: Mutex<Subject>,
}

/// A path as the job names it.
#[derive(Clone, Default)]
pub struct Subject {
    pub path: Vec<u8>,
    /// How many of the path's bytes are its root.
    pub root_len: usize,
}

impl Watch {
    /// Makes a call about this path, which may never return.
    pub fn during<T>(&self, path: &[u8], root_len: usize, call: impl FnOnce() -> T) -> T {
        {
            let mut subject = self.subject.lock();
            subject.path.clear();
            subject.path.extend_from_slice(path);
            subject.root_len = root_len;
        }
        self.advance(1);
        let answer = call();
        self.advance(1);
        answer
    }

    /// Says that a long call is alive, because a part of its answer has come.
    pub fn note_answer(&self) {
        self.advance(2);
    }

    /// A number that stays the same for as long as one call gets no answer. `None` between calls.
    pub fn open_call(&self) -> Option<u64> {
        let counter = self.counter.load(Ordering::Acquire);
        (counter % 2 == 1).then_some(counter)
    }

    pub fn subject(&self) -> Subject {
        self.subject.lock().clone()
    }

    fn advance(&self, steps: u64) {
        let counter = self.counter.load(Ordering::Relaxed);
        self.counter.store(counter + steps, Ordering::Release);
    }
}
