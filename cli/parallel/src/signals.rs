//! Ends a run properly when a signal arrives, even while the driver is blocked on its output.

use std::{
    io, process,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use rustix::process::Signal;
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP},
    iterator::Signals,
};

use crate::{backend::Backend, inbox::Inbox, local::Processes};

/// The exit code for anything but failed tasks.
pub const OTHER_ERROR: u8 = 255;

/// A signal this long after the first ends the process at once. Programs such as `timeout` send two in a row.
const TIDYING_TIME: Duration = Duration::from_secs(1);

/// A backend that either the driver or a signal may finish.
#[derive(Clone)]
pub struct SharedBackend {
    backend: Arc<Mutex<Option<Box<dyn Backend>>>>,
    inbox: Arc<Inbox>,
}

impl SharedBackend {
    /// A dry run has no backend.
    pub fn new(backend: Option<Box<dyn Backend>>, inbox: Arc<Inbox>) -> Self {
        let backend = Arc::new(Mutex::new(backend));
        Self { backend, inbox }
    }

    /// Does nothing once the backend is finished.
    pub fn with(&self, act: impl FnOnce(&mut dyn Backend)) {
        if let Some(backend) = self.backend.lock().as_deref_mut() {
            act(backend);
        }
    }

    pub fn finish(&self) {
        self.finish_and(|| {});
    }

    /// The lock is held throughout, so the driver cannot end the process while a signal's tidying goes on.
    fn finish_and(&self, then: impl FnOnce()) {
        self.inbox.close();
        let mut backend = self.backend.lock();
        if let Some(backend) = backend.take() {
            backend.finish();
        }
        then();
    }

    /// `processes` are those on this machine, which the terminal's signals do not reach by themselves.
    pub fn handle_signals(&self, processes: Arc<Processes>) -> io::Result<()> {
        let mut signals = Signals::new([SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP])?;
        let shared = self.clone();
        thread::spawn(move || {
            let mut interrupted_at: Option<Instant> = None;
            for signal in &mut signals {
                match (signal, interrupted_at) {
                    (SIGHUP, _) => shared.inbox.hang_up(),
                    (SIGTSTP, _) => suspend(&processes),
                    (_, Some(at)) if at.elapsed() > TIDYING_TIME => exit(),
                    (_, Some(_)) => {}
                    (_, None) => {
                        interrupted_at = Some(Instant::now());
                        let shared = shared.clone();
                        thread::spawn(move || shared.finish_and(exit));
                    }
                }
            }
        });
        Ok(())
    }
}

fn exit() {
    process::exit(OTHER_ERROR.into())
}

/// Returns once this process is continued.
fn suspend(processes: &Processes) {
    processes.signal_all(Signal::TSTP);
    // Raising the signal in this thread stops it before the next line.
    let _ = signal_hook::low_level::raise(Signal::STOP.as_raw());
    processes.signal_all(Signal::CONT);
}
