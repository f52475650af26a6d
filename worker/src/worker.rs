//! A worker's life: set up its runners, join, dispatch, and leave.

use std::{pin::Pin, sync::Arc, time::Duration};

use anyhow::anyhow;
use paceline_client::Client;
use paceline_protocol::{Gpus, RegisterWorker};
use paceline_workloads::RUNNERS;
use tokio_util::sync::CancellationToken;

use crate::{
    dispatcher::{Dispatcher, Observer, Stop},
    memory::{MemoryLimit, MemoryWatch},
    scheduler::Scheduler,
    settings::{Connection, Settings},
    slots::{Runners, Slots},
};

/// All that a worker needs. [`run`] makes one from flags; the benchmarks give their own runners.
pub struct Worker {
    pub client: Client,
    pub registration: RegisterWorker,
    pub runners: Runners,
    /// Without this, its items' memory is neither measured nor limited.
    pub memory: Option<MemoryLimit>,
    /// It leaves after this long without work.
    pub idle_exit: Option<Duration>,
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
    let client = connection.client()?;
    let hardware = settings.hardware();
    let for_runners = settings.for_runners(&client, &connection, &hardware)?;
    let mut runners = Runners::new();
    for runner_type in RUNNERS {
        if let Some(runner) = (runner_type.make)(&for_runners).map_err(|cause| anyhow!(cause))? {
            runners.insert(runner_type.name, runner);
        }
    }
    tracing::info!("{hardware}");
    let worker = Worker {
        client,
        registration: settings.registration(&for_runners, &hardware, &runners),
        runners,
        memory: Some(hardware.memory.value),
        idle_exit: settings.idle_exit,
        observer: None,
    };
    worker.work(leave).await
}

impl Worker {
    /// Works until `leave` is cancelled, the worker is drained or idle for too long, or the
    /// scheduler refuses it.
    pub async fn work(self, leave: CancellationToken) -> anyhow::Result<()> {
        let gpus = Gpus::whole(self.registration.gpus.len() as u32);
        let runners: Vec<_> = self.runners.values().map(Arc::downgrade).collect();
        let mut slots = Slots::new(self.runners, self.registration.slots);
        let outcome = loop {
            let joining = Scheduler::join(&self.client, &self.registration);
            let scheduler = match leave.run_until_cancelled(joining).await {
                Some(Ok(scheduler)) => Arc::new(scheduler),
                Some(Err(error)) => break Err(error),
                None => break Ok(()),
            };
            let memory = self.memory.map_or_else(MemoryWatch::default, |limit| {
                let may_stop_items = scheduler.counts_resources;
                MemoryWatch::start(limit, slots.count(), runners.clone(), may_stop_items)
            });
            let dispatcher = Dispatcher::new(
                scheduler.clone(),
                &mut slots,
                gpus,
                memory,
                self.idle_exit,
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
