//! Starts a fleet of sleeping workers, and collects the times of their results.

use std::sync::{Arc, Mutex};

use paceline_client::Client;
use paceline_harness::{Fleet, until};
use paceline_protocol::WorkerInfo;
use paceline_worker::{Delivery, Observer};
use rustix::process::{Resource, getrlimit, setrlimit};
use tokio::task::JoinSet;

use super::{dispatched, plain, sleeper::Sleeper};
use crate::measure::pause;

/// So many workers connect at once. More could overflow the scheduler's queue of connections.
const JOINING_AT_ONCE: usize = 50;

/// How a worker talks to the scheduler.
#[derive(Clone, Copy, PartialEq)]
pub enum Routes {
    /// `assign_chunk`, `submit_chunk` and `heartbeat`.
    Plain,
    /// `sync_worker`.
    Sync,
}

/// Workers that go on until this is dropped. Each has its own connection, and its number as a name.
pub struct Sleepers {
    _tasks: JoinSet<()>,
    deliveries: Arc<Mutex<Vec<Delivery>>>,
}

impl Sleepers {
    /// Returns once they have all joined the scheduler at `url`, which had no workers.
    pub async fn start(fleet: &Fleet, url: &str, routes: Routes, sleepers: &[Sleeper]) -> Self {
        raise_limit_on_open_files();
        let deliveries = Arc::new(Mutex::new(Vec::new()));
        let sink = deliveries.clone();
        let observer: Observer = Arc::new(move |it| sink.lock().expect("no panic").push(it));
        let mut tasks = JoinSet::new();
        for group in sleepers.chunks(JOINING_AT_ONCE) {
            for sleeper in group.iter().cloned() {
                let name = tasks.len().to_string();
                let client =
                    Client::direct(url, fleet.scheduler.token("worker")).expect("a client");
                let observer = observer.clone();
                match routes {
                    Routes::Plain => tasks.spawn(plain::work(sleeper, name, client, observer)),
                    Routes::Sync => tasks.spawn(dispatched::work(sleeper, name, client, observer)),
                };
            }
            until_joined(fleet, tasks.len()).await;
        }
        // Their first requests for work are still on their way.
        pause(0.5).await;
        Self {
            _tasks: tasks,
            deliveries,
        }
    }

    /// One for each chunk whose result has been acknowledged since the last call.
    pub fn take_deliveries(&self) -> Vec<Delivery> {
        std::mem::take(&mut self.deliveries.lock().expect("no panic"))
    }
}

async fn until_joined(fleet: &Fleet, count: usize) {
    until("the workers have joined", async || {
        let listed = fleet.admin.list::<WorkerInfo>("/api/workers", count).await;
        (listed.expect("the workers").len() == count).then_some(())
    })
    .await;
}

fn raise_limit_on_open_files() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum.map(|most| most.min(1 << 16));
    let _ = setrlimit(Resource::Nofile, limit);
}
