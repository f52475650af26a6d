//! A wall clock that a test can step, for the processes that it gives the clock to. It uses libfaketime.

use std::{
    env,
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
};

/// The monotonic clock stays as it is, as it does when a real clock is set, or a machine sleeps.
pub struct FakeClock {
    /// Holds how far the clock is from the true time.
    file: PathBuf,
}

impl FakeClock {
    /// A clock that shows the true time, and keeps its offset in this file.
    pub fn new(file: PathBuf) -> Self {
        let clock = Self { file };
        clock.set_offset(0);
        clock
    }

    /// Puts the clock this many seconds ahead of the true time. Processes see that within a second.
    pub fn set_offset(&self, seconds: i64) {
        let next = self.file.with_extension("next");
        fs::write(&next, format!("{seconds:+}")).expect("a file");
        fs::rename(next, &self.file).expect("a rename");
    }

    /// The environment in which a process reads this clock.
    pub fn variables(&self) -> Vec<(&'static str, OsString)> {
        vec![
            ("LD_PRELOAD", library().into()),
            ("FAKETIME_TIMESTAMP_FILE", self.file.clone().into()),
            ("FAKETIME_CACHE_DURATION", "1".into()),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1".into()),
            ("NO_FAKE_STAT", "1".into()),
        ]
    }
}

fn library() -> PathBuf {
    let folder = format!("/usr/lib/{}-linux-gnu/faketime", env::consts::ARCH);
    let library = Path::new(&folder).join("libfaketimeMT.so.1");
    assert!(library.exists(), "libfaketime, which scripts/test installs");
    library
}
