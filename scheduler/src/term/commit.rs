//! The thread that commits. Whatever arrives during one commit shares the next.

use std::{
    mem,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use super::{Core, EndOnPanic, Term, Ticket, batch::Batch};
use crate::store::{self, Writer, jobs, set_meta};

/// An idle leader speaks to the store this often, to learn that it still leads and to show that it lives.
pub const CONFIRM_EVERY: Duration = Duration::from_secs(1);
/// Shorter than the silence after which a standby takes over, so two schedulers never answer at once.
const CONFIRMED_FOR: Duration = Duration::from_secs(5);
pub const SERIAL: &str = "serial";

impl Term {
    /// Blocks until the term is over.
    pub fn run_commits(self: &Arc<Self>, writer: &mut dyn Writer) {
        let mut stored_serial = self.core.lock().serial;
        {
            let _guard = EndOnPanic(self);
            while let Some(batch) = self.next_batch(&mut stored_serial) {
                let began = Instant::now();
                match writer.commit(&batch.changes) {
                    Ok(()) => self.committed(batch, began),
                    Err(error) => self.end(error.to_string()),
                }
            }
        }
        // Dropping the senders answers everyone who waits.
        let mut core = self.core.lock();
        core.batch = Batch::default();
        core.waiters.clear();
        core.watchers.clear();
    }

    /// Whether no other scheduler can have taken over.
    pub fn is_confirmed(&self) -> bool {
        self.installation.settings.database.is_none() || self.since_confirmed() < CONFIRMED_FOR
    }

    /// How long overdue the store's next answer is.
    pub(super) fn store_delay(&self) -> Duration {
        self.since_confirmed().saturating_sub(CONFIRM_EVERY)
    }

    fn since_confirmed(&self) -> Duration {
        let confirmed_at = Duration::from_millis(self.confirmed_at.load(Ordering::Relaxed) as u64);
        self.clock_start.elapsed().saturating_sub(confirmed_at)
    }

    fn next_batch(&self, stored_serial: &mut u64) -> Option<Batch> {
        let mut core = self.core.lock();
        if core.batch.is_empty() && !self.over.is_cancelled() {
            self.batch_ready.wait_for(&mut core, CONFIRM_EVERY);
        }
        self.check_alive().ok()?;
        if mem::replace(stored_serial, core.serial) != core.serial {
            core.write([set_meta(SERIAL, &stored_serial.to_string())]);
        }
        Some(core.cut())
    }

    fn committed(self: &Arc<Self>, batch: Batch, began: Instant) {
        self.confirmed_at.store(
            (began - self.clock_start).as_millis() as i64,
            Ordering::Relaxed,
        );
        batch.committed.send_replace(true);
        for watchers in batch.ended {
            watchers.send_replace(true);
        }
        let mut core = self.core.lock();
        core.in_flight = Ticket::default();
        if !batch.changes.is_empty() {
            core.monitor.count_commit(began.elapsed());
        }
        batch.jobs.into_keys().for_each(|job| core.announce(job));
        drop(core);
        batch.duties.into_iter().for_each(|duty| self.start(duty));
    }
}

impl Core {
    /// Closes the batch. A job's row is written once, however many of its chunks the batch counts.
    fn cut(&mut self) -> Batch {
        self.in_flight = self.ticket();
        let mut batch = mem::take(&mut self.batch);
        for (&job, &tallied) in &batch.jobs {
            let Some(progress) = self.engine.progress(job) else {
                continue;
            };
            batch.changes.extend(jobs::set_progress(job, progress));
            batch.changes.extend(
                self.live
                    .get(&job)
                    .filter(|_| tallied)
                    .map(|live| live.store_tally()),
            );
        }
        for &user in &batch.users {
            batch.changes.push(store::users::set_ended(
                &self.users[user].name,
                self.users[user].ended,
            ));
        }
        batch
    }
}
