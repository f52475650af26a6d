//! A host for trying a plan's method where nothing may block. Most calls need no host at all.

use std::{
    io::{self, Read},
    ops::Range,
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
};

use paceline_protocol::{JobId, UploadId};
use paceline_workload::{Edits, Error, Host, ItemSink, Record};

/// Refuses everything, and remembers whether it was asked. If it was, drop what the plan gave, and call the
/// plan again with a real host on a thread that may block.
#[derive(Default)]
pub struct NonBlockingHost {
    was_asked: AtomicBool,
}

impl NonBlockingHost {
    pub fn was_asked(&self) -> bool {
        self.was_asked.load(Ordering::Relaxed)
    }

    fn refuse<T>(&self) -> io::Result<T> {
        self.was_asked.store(true, Ordering::Relaxed);
        Err(io::ErrorKind::WouldBlock.into())
    }
}

impl Host for NonBlockingHost {
    fn read(&self, _: &str, _: Range<u64>) -> io::Result<Vec<Record>> {
        self.refuse()
    }

    fn write(&self, _: Edits) -> io::Result<()> {
        self.refuse()
    }

    fn upload(&self, _: &UploadId) -> io::Result<Box<dyn Read + '_>> {
        self.refuse()
    }

    fn items_of(&self, _: &JobId, _: &mut ItemSink<'_>) -> Result<(), Error> {
        Ok(self.refuse()?)
    }

    fn has_ended(&self) -> bool {
        self.was_asked.store(true, Ordering::Relaxed);
        true
    }

    fn wait_for_progress(&self) -> io::Result<()> {
        self.refuse()
    }

    fn cache_dir(&self) -> &Path {
        self.was_asked.store(true, Ordering::Relaxed);
        Path::new("/dev/null")
    }
}
