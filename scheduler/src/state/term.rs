//! A term: the time for which this scheduler leads, from loading the store to the first commit that fails.

use std::{
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use paceline_engine::{JobKey, Micros};
use paceline_protocol::Time;
use parking_lot::{Condvar, Mutex};
use tokio::{
    runtime::Handle,
    sync::{Notify, oneshot},
};
use tokio_util::sync::CancellationToken;

use super::{
    admission::AdmissionLock,
    batch::Batch,
    commit::{Changed, EndCause},
    effects::apply_effects,
    memory::State,
    stored_bytes::StoredBytes,
    watchers::JobWatch,
};
use crate::{
    budget::RequestMemory,
    installation::Installation,
    refusal::{Refusal, Result},
    store::Store,
    tokens::Tokens,
};

/// An idle leader commits an empty batch this often, to learn that it still leads and to show that it lives.
pub const CONFIRM_EVERY: Duration = Duration::from_secs(1);
/// How long a leader answers requests after its last commit. It is shorter than the silence after which a
/// standby takes over, so two schedulers never answer at once.
const CONFIRMED_FOR: Duration = Duration::from_secs(5);

/// What the requests and the background tasks of one term share.
pub struct Term {
    pub installation: Arc<Installation>,
    /// For reading. It shows what has been committed, and every read may block.
    pub store: Store,
    /// The valid tokens. Add or remove one only inside the [`Term::change`] that stores the same.
    pub tokens: Tokens,
    pub admission: AdmissionLock,
    pub stored_bytes: StoredBytes,
    pub wakeups: Wakeups,
    pub began_at: Time,
    /// Cancelled when the term ends.
    pub over: CancellationToken,
    pub runtime: Handle,
    state: Mutex<State>,
    /// Wakes the committing thread when the open batch has something in it, or the term ends.
    batch_ready: Condvar,
    /// When the last commit that succeeded began.
    confirmed_at: LastConfirmation,
    /// The same, or later if the store has answered a step of a long commit since.
    led_at: LastConfirmation,
    end_cause: EndCause,
}

/// Each of these ends the sleep of one background task.
#[derive(Default)]
pub struct Wakeups {
    /// The engine has a deadline that is earlier than [`State::next_tick`].
    pub deadline_moved: Notify,
    /// A schedule has been created or changed.
    pub schedules_changed: Notify,
    /// Something has been deleted, and its bulk data waits to be removed.
    pub trash_filled: Notify,
    /// Uploads or jobs have been deleted, and their blobs wait to be removed.
    pub blobs_released: Notify,
}

impl Term {
    pub(super) fn new(
        installation: Arc<Installation>,
        store: Store,
        tokens: Tokens,
        state: State,
        end_cause: EndCause,
    ) -> Self {
        Self {
            installation,
            store,
            tokens,
            admission: AdmissionLock::new(),
            stored_bytes: StoredBytes::default(),
            wakeups: Wakeups::default(),
            began_at: Time::now(),
            over: CancellationToken::new(),
            runtime: Handle::current(),
            state: Mutex::new(state),
            batch_ready: Condvar::new(),
            confirmed_at: LastConfirmation::now(),
            led_at: LastConfirmation::now(),
            end_cause,
        }
    }

    /// Changes the state, and acts on whatever the engine decides as a result.
    ///
    /// `event` gets the state and the engine's time, and runs under the state lock. Nothing is undone if it
    /// fails, so it must make its checks before its changes. Acknowledge nothing until the result's commit is
    /// durable.
    pub fn change<T>(
        &self,
        event: impl FnOnce(&mut State, Micros) -> Result<T>,
    ) -> Result<Changed<T>> {
        let mut state = self.state.lock();
        if self.end_cause.is_set() {
            return Err(self.refusal());
        }
        let _guard = self.end_on_panic();
        let now = state.clock.now();
        state.follow_wall_clock(now);
        let outcome = event(&mut state, now);
        apply_effects(&mut state, now);
        if !state.batch.is_empty() {
            self.batch_ready.notify_one();
        }
        let deadline = state.engine.next_deadline();
        if deadline.is_some_and(|deadline| deadline < state.next_tick) {
            self.wakeups.deadline_moved.notify_one();
        }
        Ok(Changed {
            value: outcome?,
            commit: state.batch.commit(),
        })
    }

    /// Reads the state. `look` gets the state and the engine's time, and runs under the state lock.
    pub fn read<T>(&self, look: impl FnOnce(&State, Micros) -> T) -> T {
        let state = self.state.lock();
        look(&state, state.clock.now())
    }

    /// Starts to follow a job through its commits.
    pub fn watch(&self, job: JobKey) -> JobWatch {
        match self.change(|state, _| Ok(state.watch(job))) {
            Ok(changed) => changed.value,
            Err(_) => JobWatch::disconnected(),
        }
    }

    /// Does work that may block on a thread of its own. It runs to its end even if its request is dropped.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let term = self.clone();
        let span = tracing::Span::current();
        let work = RequestMemory::attach(move || span.in_scope(|| work(&term)));
        self.runtime
            .spawn_blocking(work)
            .await
            .map_err(Refusal::internal)?
    }

    /// As [`Term::blocking`], for work that may wait long for a reader. It takes no thread from the pool that
    /// all requests share.
    pub async fn on_own_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let term = self.clone();
        let span = tracing::Span::current();
        let (sender, outcome) = oneshot::channel();
        let work = RequestMemory::attach(move || {
            let _runtime = term.runtime.enter();
            let _ = sender.send(span.in_scope(|| work(&term)));
        });
        let thread = std::thread::Builder::new().name("stream".into());
        thread
            .spawn(work)
            .map_err(|error| Refusal::unavailable(format!("cannot start a thread: {error}")))?;
        let outcome = outcome.await;
        outcome.map_err(|_| Refusal::internal("a reply met an internal fault; see the log"))?
    }

    /// Ends the term. Whatever has not been committed is lost, and was never acknowledged.
    pub fn end(&self, cause: impl Into<String>) {
        self.end_cause.set(cause.into());
        self.over.cancel();
        self.batch_ready.notify_one();
    }

    pub fn end_cause(&self) -> &str {
        self.end_cause.text()
    }

    /// The answer for a request that the end of the term has cut short.
    pub fn refusal(&self) -> Refusal {
        self.end_cause.refusal()
    }

    /// Whether it is certain that no other scheduler has taken over.
    pub fn is_confirmed(&self) -> bool {
        let may_have_standby = self.installation.settings.database.is_some();
        !may_have_standby || self.led_at.elapsed() < CONFIRMED_FOR
    }

    /// Notes that this scheduler still led at that time.
    pub(super) fn confirm_lead(&self, time: Instant) {
        self.led_at.set(time);
    }

    /// How long overdue the store's next answer is.
    pub fn store_delay(&self) -> Duration {
        self.confirmed_at.elapsed().saturating_sub(CONFIRM_EVERY)
    }

    /// Gives the next batch to commit, which is empty if nothing has happened for [`CONFIRM_EVERY`].
    /// Gives `None` when the term is over.
    pub(super) fn next_batch(&self) -> Option<Batch> {
        let mut state = self.state.lock();
        if state.batch.is_empty() && !self.over.is_cancelled() {
            self.batch_ready.wait_for(&mut state, CONFIRM_EVERY);
        }
        if self.end_cause.is_set() {
            return None;
        }
        Some(state.close_batch())
    }

    /// Wakes all who wait for a batch whose commit began at `began` and has succeeded.
    pub(super) fn finish_batch(&self, batch: &mut Batch, began: Instant) {
        self.confirmed_at.set(began);
        self.confirm_lead(began);
        batch.announce_durable();
        let mut state = self.state.lock();
        state.note_durable(batch);
        if !batch.changes.is_empty() {
            state.monitor.count_commit(began.elapsed());
        }
    }

    /// Wakes all who still wait, once the last batch has been committed or has failed.
    pub(super) fn disconnect_all(&self) {
        self.state.lock().disconnect_all();
    }

    pub(super) fn end_on_panic(&self) -> EndOnPanic<'_> {
        EndOnPanic(self)
    }
}

/// Ends the term if it is dropped by a panic, which may leave the state half changed and unfit to commit.
pub struct EndOnPanic<'a>(&'a Term);

impl Drop for EndOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let cause = "the scheduler met an internal fault, and is loading its state again";
            self.0.end(cause);
        }
    }
}

/// When the store last confirmed that this scheduler leads. Every request reads it, so it takes no lock.
struct LastConfirmation {
    origin: Instant,
    millis_after_origin: AtomicU64,
}

impl LastConfirmation {
    fn now() -> Self {
        Self {
            origin: Instant::now(),
            millis_after_origin: AtomicU64::new(0),
        }
    }

    fn set(&self, time: Instant) {
        let millis = (time - self.origin).as_millis() as u64;
        self.millis_after_origin
            .fetch_max(millis, Ordering::Relaxed);
    }

    fn elapsed(&self) -> Duration {
        let millis = self.millis_after_origin.load(Ordering::Relaxed);
        let after_origin = Duration::from_millis(millis);
        self.origin.elapsed().saturating_sub(after_origin)
    }
}
