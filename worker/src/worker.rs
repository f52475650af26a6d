//! A worker's life: set up its runners, join, dispatch, and leave.

use std::{pin::Pin, sync::Arc, time::Duration};

use anyhow::anyhow;
use paceline_client::Client;
use paceline_protocol::{Gpus, RegisterWorker, Resources};
use paceline_workloads::RUNNERS;
use tokio::{sync::watch, time::Instant};
use tokio_util::sync::CancellationToken;

use crate::{
    connection::Connection,
    dispatcher::{Dispatcher, Observer, Offer, Stay, Stop},
    memory::{MemoryLimit, MemoryWatch},
    open_files, polite,
    scheduler::Scheduler,
    settings::Settings,
    slots::{Runners, Slots},
    status_file::{Progress, StatusFile},
};

/// A worker begins to hand back its work this long before it must be gone, or a tenth of its time if that is less.
const HAND_BACK_TIME: Duration = Duration::from_secs(15);

/// All that a worker needs. [`run`] makes one from flags; the benchmarks give their own runners.
pub struct Worker {
    pub client: Client,
    pub registration: RegisterWorker,
    pub runners: Runners,
    /// Without this, its items' memory is neither measured nor limited.
    pub memory: Option<MemoryLimit>,
    pub stay: Stay,
    /// Whether it runs at low priority, and leaves slots to other programs.
    pub is_polite: bool,
    pub status_file: StatusFile,
    pub observer: Option<Observer>,
}

/// Runs a worker of every task type that its settings allow. See [`Worker::work`].
///
/// The future is boxed so that it is compiled here. An `async fn` is compiled in its caller's
/// crate, and the command line's crate is not optimised.
pub fn run(
    connection: Connection,
    settings: Settings,
    leave: CancellationToken,
) -> Pin<Box<dyn Future<Output = anyhow::Result<()>> + Send>> {
    Box::pin(set_up_and_work(connection, settings, leave))
}

async fn set_up_and_work(
    connection: Connection,
    settings: Settings,
    leave: CancellationToken,
) -> anyhow::Result<()> {
    let worker = set_up(&connection, settings)?;
    worker.work(leave).await
}

/// It fails for settings that no worker could start with.
pub(crate) fn set_up(connection: &Connection, settings: Settings) -> anyhow::Result<Worker> {
    let client = connection.client()?;
    let stay = Stay {
        idle_exit: settings.idle_exit,
        until: settings.leave_after.map(hand_back_time),
    };
    let mut hardware = settings.hardware();
    if settings.runs_users_code() {
        hardware.slots.value = open_files::make_room_for(hardware.slots.value);
    }
    let for_runners = settings.for_runners(&client, connection, &hardware)?;
    let mut runners = Runners::new();
    for runner_type in RUNNERS {
        if let Some(runner) = (runner_type.make)(&for_runners).map_err(|cause| anyhow!(cause))? {
            runners.insert(runner_type.name, runner);
        }
    }
    tracing::info!("{hardware}");
    let resources = Resources {
        cpus: hardware.slots.value,
        memory: hardware.memory.value.bytes(),
        gpus: Gpus::whole(hardware.gpus.value.names().len() as u32),
    };
    Ok(Worker {
        client,
        registration: settings.registration(&for_runners, &hardware, &runners),
        runners,
        memory: Some(hardware.memory.value),
        stay,
        is_polite: settings.polite,
        status_file: StatusFile::new(settings.status_file, resources),
        observer: None,
    })
}

/// How long a worker runs items if it must be gone after this long.
pub fn working_time(leave_after: Duration) -> Duration {
    leave_after - HAND_BACK_TIME.min(leave_after / 10)
}

fn hand_back_time(leave_after: Duration) -> Instant {
    let working_time = working_time(leave_after);
    tracing::info!("working for at most {} s", working_time.as_secs());
    Instant::now() + working_time
}

/// A token that is cancelled when `leave` is, or else at this time.
fn leave_by(leave: &CancellationToken, until: Option<Instant>) -> CancellationToken {
    let token = leave.child_token();
    if let Some(until) = until {
        let token = token.clone();
        tokio::spawn(async move {
            let time_is_up = tokio::time::sleep_until(until);
            if token.run_until_cancelled(time_is_up).await.is_some() {
                tracing::info!("leaving: the worker's time is nearly up");
                token.cancel();
            }
        });
    }
    token
}

impl Worker {
    /// Works until `leave` is cancelled, the worker is drained or idle for too long, its time
    /// is up, or the scheduler refuses it.
    pub async fn work(mut self, leave: CancellationToken) -> anyhow::Result<()> {
        let leave = leave_by(&leave, self.stay.until);
        let usable_slots = if self.is_polite {
            polite::start(self.registration.slots)
        } else {
            watch::channel(self.registration.slots).1
        };
        let offer = Offer {
            gpus: Gpus::whole(self.registration.gpus.len() as u32),
            usable_slots,
            stay: self.stay,
        };
        let runners: Vec<_> = self.runners.values().map(Arc::downgrade).collect();
        let mut slots = Slots::new(self.runners, self.registration.slots);
        let outcome = loop {
            let joining = Scheduler::join(&self.client, &self.registration, self.stay.idle_exit);
            let scheduler = match leave.run_until_cancelled(joining).await {
                Some(Ok(scheduler)) => Arc::new(scheduler),
                Some(Err(error)) => break Err(error),
                None => break Ok(()),
            };
            self.status_file.note(Progress::Joined);
            let memory = self.memory.map_or_else(MemoryWatch::default, |limit| {
                let may_stop_items = scheduler.counts_resources;
                MemoryWatch::start(limit, slots.count(), runners.clone(), may_stop_items)
            });
            let dispatcher = Dispatcher::new(
                scheduler.clone(),
                &mut slots,
                memory,
                offer.clone(),
                &mut self.status_file,
                self.observer.clone(),
            );
            let outcome = match dispatcher.run(&leave).await {
                Stop::Forgotten => continue,
                Stop::Left => Ok(()),
                Stop::Refused(error) => Err(error.into()),
            };
            scheduler.deregister().await;
            break outcome;
        };
        slots.close().await;
        outcome
    }
}
