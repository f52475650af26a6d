//! The worker: it registers, and each of its slots asks for a chunk, runs it and submits it.

mod heartbeat;
mod link;
mod program;
mod session;
mod settings;
mod slot;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::{Context, anyhow};

use paceline_workloads::RUNNERS;
pub use program::{WorkerArgs, main};
use session::Session;
pub use settings::{Connection, Settings};
use tokio_util::sync::CancellationToken;

/// How long a leaving worker tries to hand back its work, and then to say goodbye.
const HAND_BACK_TIME: Duration = Duration::from_secs(5);
const GOODBYE_TIME: Duration = Duration::from_secs(1);

/// Works until `leave` is cancelled, the worker is drained or idle for too long, or the scheduler refuses it.
pub async fn run(
    connection: Connection,
    settings: Settings,
    leave: CancellationToken,
) -> anyhow::Result<()> {
    let client = connection.client()?;
    let for_runners = settings.for_runners(&client, &connection)?;
    let mut runners = BTreeMap::new();
    for runner_type in RUNNERS {
        let runner = (runner_type.make)(&for_runners).map_err(|cause| anyhow!(cause))?;
        runners.extend(runner.map(|runner| (runner_type.name, runner)));
    }
    let registration = settings.registration(&for_runners, runners.keys().copied());
    let session = Arc::new(Session::new(client, registration, leave.child_token()));
    match session
        .leave
        .run_until_cancelled(session.register(None))
        .await
    {
        Some(registered) => registered?,
        None => return Ok(()),
    }

    // The channel closes when the last slot has ended.
    let (alive, mut slots) = tokio::sync::mpsc::channel::<()>(1);
    for number in 0..for_runners.slots {
        let (slot, alive) = (
            slot::Slot::new(session.clone(), runners.clone()),
            alive.clone(),
        );
        let thread = std::thread::Builder::new()
            .name(format!("slot-{number}"))
            .stack_size(slot::STACK_BYTES);
        let work = move || {
            slot.run();
            drop(alive);
        };
        thread
            .spawn(work)
            .inspect_err(|_| session.leave.cancel())
            .context("cannot start a slot")?;
    }
    drop(alive);

    session
        .leave
        .run_until_cancelled(heartbeat::keep_up(&session, settings.idle_exit))
        .await;
    session.leave.cancel();
    session.stop_all();
    if tokio::time::timeout(HAND_BACK_TIME, slots.recv())
        .await
        .is_err()
    {
        tracing::warn!("could not hand back all work; it runs elsewhere once its lease ends");
    }
    let _ = tokio::time::timeout(
        GOODBYE_TIME,
        session.client.deregister_worker(session.worker_id()),
    )
    .await;
    session
        .take_fault()
        .map_or(Ok(()), |fault| Err(fault.into()))
}
