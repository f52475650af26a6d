//! Walks a chunk on a thread of its own, so that a hung mount cannot keep the slot.
//!
//! A call to a hung mount cannot be interrupted. Its thread is left behind, and ends by itself if
//! the call ever returns. The chunk then starts again, and leaves that path out.

use std::{
    panic,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use paceline_protocol::ChunkError;
use paceline_workload::{ChunkRun, Report};

use super::{depth_first::walk_units, job::Job, outcome::Outcome, stall::Stall, watch::Watch};
use crate::unit::Unit;

const LOOK_EVERY: Duration = Duration::from_millis(50);
/// A call is reported after this long, or after a quarter of the job's timeout if that is less.
const REPORT_AFTER: Duration = Duration::from_secs(3);
/// A chunk that is stopped has this long to hand back what it has counted.
const STOP_GRACE: Duration = Duration::from_millis(500);

/// Walks the units. Gives `None` if a path hung, which the job now leaves out.
pub fn try_walk(job: &Arc<Job>, run: &ChunkRun, units: Vec<Unit>) -> Outcome<Option<Report>> {
    let watch = Arc::new(Watch::default());
    let is_done = Arc::new(AtomicBool::new(false));
    let walk = {
        let job = job.clone();
        let mut run = run.clone();
        let watch = watch.clone();
        let is_done = is_done.clone();
        let watchdog = thread::current();
        move || {
            // Each try has the whole time limit, however long it took to get here.
            run.exclude(run.elapsed());
            let outcome = walk_units(&job, &run, &watch, units);
            is_done.store(true, Ordering::Release);
            watchdog.unpark();
            outcome
        }
    };
    let thread = thread::Builder::new().name("walk".into()).spawn(walk);
    let thread = thread.map_err(|error| {
        ChunkError::suspecting_worker(format!("cannot start a thread: {error}"))
    })?;

    let mut wait = Wait::default();
    let mut time_stopped = Duration::ZERO;
    loop {
        let before = Instant::now();
        thread::park_timeout(LOOK_EVERY);
        // A thread that panics finishes without saying that it is done.
        if is_done.load(Ordering::Acquire) || thread.is_finished() {
            let outcome = thread.join().unwrap_or_else(|it| panic::resume_unwind(it));
            return outcome.map(Some);
        }
        // Time in which this whole process was suspended says nothing about the file system.
        let passed = before.elapsed().min(2 * LOOK_EVERY);
        if run.is_stopped() {
            time_stopped += passed;
            if time_stopped >= STOP_GRACE {
                return Ok(Some(Report::default()));
            }
        } else if wait.has_hung(passed, job, run, &watch) {
            return Ok(None);
        }
    }
}

/// The walking thread's wait for its latest call.
#[derive(Default)]
struct Wait<'a> {
    /// What [`Watch::open_call`] gave at the last look.
    call: Option<u64>,
    /// How long that has stayed the same.
    waited: Duration,
    stall: Option<Stall<'a>>,
}

impl<'a> Wait<'a> {
    /// Looks at the thread again. Every answer starts the time anew, so a file system that is only
    /// slow is never given up.
    fn has_hung(
        &mut self,
        passed: Duration,
        job: &'a Job,
        run: &'a ChunkRun,
        watch: &Watch,
    ) -> bool {
        let call = watch.open_call();
        if call.is_none() || call != self.call {
            *self = Self {
                call,
                ..Self::default()
            };
            return false;
        }
        self.waited += passed;
        let timeout = job.options.hang_timeout().unwrap_or(Duration::MAX);
        if self.waited < REPORT_AFTER.min(timeout / 4) {
            return false;
        }
        let Some(stall) = &mut self.stall else {
            self.stall = Some(Stall::new(job, run, watch.subject()));
            return false;
        };
        if stall.is_given_up() {
            return true;
        }
        if self.waited >= timeout {
            stall.give_up(timeout);
            return true;
        }
        stall.report(self.waited);
        false
    }
}
