//! `paceline workers`.

use anyhow::ensure;
use paceline_client::Client;
use paceline_protocol::{WorkerInfo, WorkerState};

use super::{Format, example};
use crate::print::{self, Table, units};

#[derive(clap::Args)]
pub struct Workers {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Give a worker no more chunks; it leaves when it holds none
    #[command(after_help = example("workers drain node17"))]
    Drain {
        /// Its name or its id
        worker: String,
    },
    /// Call off a worker's draining
    #[command(after_help = example("workers resume node17"))]
    Resume {
        /// Its name or its id
        worker: String,
    },
}

impl Workers {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let mut workers: Vec<WorkerInfo> = client.list("/api/workers", usize::MAX).await?;
        if let Some(action) = &self.action {
            let (name, verb) = match action {
                Action::Drain { worker } => (worker, "drain"),
                Action::Resume { worker } => (worker, "resume"),
            };
            workers.retain(|it| {
                it.worker_id.as_str() == name || (it.name == *name && it.state != WorkerState::Lost)
            });
            ensure!(!workers.is_empty(), "there is no worker {name}");
            for worker in &mut workers {
                *worker = client
                    .post(&format!("/api/workers/{}/{verb}", worker.worker_id), &())
                    .await?;
            }
        }
        format.print(&workers, |workers| {
            let rows = workers.iter().map(|worker| {
                let rates = worker
                    .rates
                    .iter()
                    .map(|(task_type, &rate)| format!("{task_type} {}/s", units::short(rate)));
                [
                    worker.name.clone(),
                    print::name(worker.state),
                    format!("{}/{}", worker.busy_slots, worker.slots),
                    worker.task_types.join(","),
                    worker.labels.join(","),
                    rates.collect::<Vec<_>>().join(", "),
                ]
            });
            Table::new(
                [
                    "NAME",
                    "STATE",
                    ">SLOTS",
                    "RUNS",
                    "LABELS",
                    "RATE OF A SLOT",
                ],
                rows,
            )
            .print()
        })
    }
}
