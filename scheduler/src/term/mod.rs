//! A term: the time for which this scheduler leads, from loading the store to the first commit that fails.
//!
//! A request takes the lock on the [`Core`], tells the engine what has happened, and leaves with a
//! [`Ticket`]. It answers only once the ticket's batch is on disk. If a commit fails, memory is ahead of
//! the store, so the term ends and the next one loads afresh.

mod batch;
mod commit;
mod core;
mod duties;
mod effects;
mod fleet;
mod host;
mod live;
mod load;
mod monitor;
mod patrol;
mod timer;
mod users;

use std::{
    sync::{Arc, OnceLock, atomic::AtomicI64},
    time::Instant,
};

pub use batch::{Ticket, Watch};
pub use commit::CONFIRM_EVERY;
pub use core::{Core, Offered};
pub use effects::Submitting;
pub use host::{JobHost, Offline};
pub use live::{Live, OpenJob, open_plan};
use paceline_engine::{JobKey, Micros};
use paceline_protocol::{Time, UserName};
use parking_lot::{Condvar, Mutex, RwLock};
use tokio::{runtime::Handle, sync::Notify};
use tokio_util::sync::CancellationToken;
pub use users::ADMIN;

use crate::{
    installation::Installation,
    refusal::{Refusal, Result},
    store::{Change, Store},
    tokens::Tokens,
};

const ID_LOCKS: usize = 256;

pub struct Term {
    pub installation: Arc<Installation>,
    pub store: Store,
    pub tokens: RwLock<Tokens>,
    pub began_at: Time,
    /// Cancelled when the term ends.
    pub over: CancellationToken,
    /// Held across a commit by whatever reads the store and then writes on the strength of it: shared to
    /// create one job, and alone to do anything more.
    pub admission: RwLock<()>,
    /// One of these is held, in the same way, to create a job whose user chose its id.
    pub id_locks: [Mutex<()>; ID_LOCKS],
    /// Held, in the same way, to change or to fire a schedule.
    pub schedules: Mutex<()>,
    pub schedules_changed: Notify,
    pub trash_filled: Notify,
    pub runtime: Handle,
    core: Mutex<Core>,
    batch_ready: Condvar,
    deadline_moved: Notify,
    duty_slots: duties::Slots,
    /// When the store last confirmed that this scheduler leads, in milliseconds after `clock_start`.
    confirmed_at: AtomicI64,
    clock_start: Instant,
    end_cause: OnceLock<String>,
}

impl Term {
    /// Changes the core. The ticket is for everything that has happened so far.
    pub fn change<T>(
        &self,
        event: impl FnOnce(&mut Core, Micros) -> Result<T>,
    ) -> Result<(T, Ticket)> {
        let mut core = self.core.lock();
        self.check_alive()?;
        let _guard = EndOnPanic(self);
        let now = Time::now().micros();
        let value = event(&mut core, now);
        core.settle(now);
        if !core.batch.is_empty() {
            self.batch_ready.notify_one();
        }
        if core
            .engine
            .next_deadline()
            .is_some_and(|deadline| deadline < core.timer_at)
        {
            self.deadline_moved.notify_one();
        }
        Ok((value?, core.ticket()))
    }

    /// Changes the core, and returns when that is on disk.
    pub async fn commit<T>(&self, event: impl FnOnce(&mut Core, Micros) -> Result<T>) -> Result<T> {
        let (value, ticket) = self.change(event)?;
        self.redeem(ticket).await?;
        Ok(value)
    }

    /// [`Term::commit`], for a thread that may block.
    pub fn commit_blocking<T>(
        &self,
        event: impl FnOnce(&mut Core, Micros) -> Result<T>,
    ) -> Result<T> {
        self.runtime.block_on(self.commit(event))
    }

    /// Commits changes that the engine need not know of. With none, it waits for all that came before.
    pub async fn write(&self, changes: impl IntoIterator<Item = Change>) -> Result<()> {
        self.redeem(self.begin_write(changes)?).await
    }

    pub fn begin_write(&self, changes: impl IntoIterator<Item = Change>) -> Result<Ticket> {
        let write = self.change(|core, _| {
            core.write(changes);
            Ok(())
        });
        write.map(|((), ticket)| ticket)
    }

    pub fn write_blocking(&self, changes: impl IntoIterator<Item = Change>) -> Result<()> {
        self.runtime.block_on(self.write(changes))
    }

    /// [`Term::write_blocking`], unless the user has been deleted since their token was checked.
    pub fn write_for(
        &self,
        user: &UserName,
        changes: impl IntoIterator<Item = Change>,
    ) -> Result<()> {
        self.commit_blocking(|core, _| {
            core.users
                .find(user)
                .ok_or_else(|| Refusal::deleted_user(user))?;
            core.write(changes);
            Ok(())
        })
    }

    pub async fn redeem(&self, ticket: Ticket) -> Result<()> {
        if ticket.honoured().await {
            Ok(())
        } else {
            Err(self.refusal())
        }
    }

    pub fn read<T>(&self, look: impl FnOnce(&Core, Micros) -> T) -> T {
        look(&self.core.lock(), Time::now().micros())
    }

    pub fn watch(&self, job: JobKey) -> Watch {
        let mut core = self.core.lock();
        // Nothing would ever tell a watch that began after the term.
        if self.check_alive().is_ok() {
            core.watch(job)
        } else {
            Watch(tokio::sync::watch::channel(false).1)
        }
    }

    /// Does work that may block on a thread of its own. It runs to its end even if its request is dropped.
    pub async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Arc<Self>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (term, span) = (self.clone(), tracing::Span::current());
        self.runtime
            .spawn_blocking(move || span.in_scope(|| work(&term)))
            .await
            .map_err(Refusal::internal)?
    }

    pub fn end(&self, cause: impl Into<String>) {
        let _ = self.end_cause.set(cause.into());
        self.over.cancel();
        self.batch_ready.notify_one();
    }

    pub fn end_cause(&self) -> &str {
        self.end_cause
            .get()
            .map_or("the scheduler is stopping", String::as_str)
    }

    pub fn refusal(&self) -> Refusal {
        Refusal::unavailable(self.end_cause())
    }

    fn check_alive(&self) -> Result<()> {
        if self.end_cause.get().is_some() {
            Err(self.refusal())
        } else {
            Ok(())
        }
    }
}

/// A panic may leave the core half changed, and that must never be committed.
struct EndOnPanic<'a>(&'a Term);

impl Drop for EndOnPanic<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0
                .end("the scheduler met an internal fault, and is loading its state again");
        }
    }
}
