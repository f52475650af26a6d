//! A sleeping worker that is the real one, dispatcher and all, with a runner that sleeps.

use std::{sync::Arc, time::Instant};

use paceline_client::Client;
use paceline_protocol::SYNC_CAPABILITY;
use paceline_worker::{Observer, Runners, Worker};
use paceline_workload::{AsyncSlot, ChunkFuture, ChunkRun, Report, Runner, SlotRunner};
use serde_json::json;

use super::sleeper::{Sleeper, TASK_TYPE};

pub async fn work(sleeper: Sleeper, name: String, client: Client, observer: Observer) {
    let mut registration = sleeper.registration(name);
    registration.capabilities.push(SYNC_CAPABILITY.into());
    let runner: Arc<dyn Runner> = Arc::new(sleeper);
    let worker = Worker {
        client,
        registration,
        runners: Runners::from([(TASK_TYPE, runner)]),
        memory: None,
        stay: Default::default(),
        is_polite: false,
        status_file: Default::default(),
        observer: Some(observer),
    };
    let never_leave = Default::default();
    worker.work(never_leave).await.expect("a worker's work");
}

impl Runner for Sleeper {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Async(Box::new(Slot {
            sleeper: self,
            has_run: false,
        }))
    }
}

struct Slot {
    sleeper: Arc<Sleeper>,
    has_run: bool,
}

impl AsyncSlot for Slot {
    fn run<'a>(&'a mut self, run: &'a mut ChunkRun) -> ChunkFuture<'a> {
        Box::pin(async move {
            if !self.has_run {
                self.has_run = true;
                let began = Instant::now();
                self.sleeper.stagger().await;
                run.exclude(began.elapsed());
            }
            let recalled = run.signals.recall.raised();
            let done = self.sleeper.sleep_through(&run.chunk, recalled).await;
            Report::new(done, &json!({}))
        })
    }
}
