//! `paceline workers`: lists workers, and drains or resumes one.

use std::io;

use anyhow::ensure;
use paceline_client::Client;
use paceline_protocol::{SetAside, Size, WorkerInfo, WorkerState};

use super::help::example;
use crate::print::{self, Format, Table, units};

#[derive(clap::Args)]
pub struct WorkersArgs {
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

impl WorkersArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let all: Vec<WorkerInfo> = client.list("/api/workers", usize::MAX).await?;
        let shown = match &self.action {
            None => all,
            Some(Action::Drain { worker }) => act(client, &all, worker, "drain").await?,
            Some(Action::Resume { worker }) => act(client, &all, worker, "resume").await?,
        };
        format.print(shown.as_slice(), print_workers)
    }
}

/// Applies the action to the worker with this id, or to every live one with this name. Gives their new states.
async fn act(
    client: &Client,
    workers: &[WorkerInfo],
    name_or_id: &str,
    action: &str,
) -> anyhow::Result<Vec<WorkerInfo>> {
    let mut changed = Vec::new();
    for worker in workers {
        let is_named = worker.name == name_or_id && worker.state != WorkerState::Lost;
        if is_named || worker.worker_id.as_str() == name_or_id {
            let path = format!("/api/workers/{}/{action}", worker.worker_id);
            changed.push(client.post(&path, &()).await?);
        }
    }
    ensure!(!changed.is_empty(), "there is no worker {name_or_id}");
    Ok(changed)
}

fn print_workers(workers: &[WorkerInfo]) -> io::Result<()> {
    let headings = [
        "NAME",
        "STATE",
        ">SLOTS",
        ">MEMORY",
        ">GPUS",
        "RUNS",
        "LABELS",
        "RATE OF A SLOT",
    ];
    let rows = workers.iter().map(|worker| {
        let rates: Vec<_> = worker
            .rates
            .iter()
            .map(|(task_type, &rate)| format!("{task_type} {}/s", units::short(rate)))
            .collect();
        [
            worker.name.clone(),
            print::variant_name(worker.state),
            format!("{}/{}", worker.busy_slots, worker.slots),
            units::or_dash(memory(worker)),
            units::or_dash(gpus(worker)),
            worker.task_types.join(","),
            worker.labels.join(","),
            rates.join(", "),
        ]
    });
    Table::new(headings, rows).print()?;
    for worker in workers {
        for SetAside { job_id, reason, .. } in &worker.set_aside {
            let name = &worker.name;
            print::note(format_args!(
                "{name} is set aside for job {job_id}: {reason}"
            ));
        }
    }
    Ok(())
}

/// What is in use and what there is, if the worker says how much it has.
fn memory(worker: &WorkerInfo) -> Option<String> {
    let total = Size(worker.memory_bytes?);
    Some(match worker.busy_memory_bytes {
        0 => format!("0/{total}"),
        busy => format!("{}/{total}", Size(busy)),
    })
}

/// What is in use and what there is, if the worker has any.
fn gpus(worker: &WorkerInfo) -> Option<String> {
    let has_any = !worker.gpus.is_empty();
    has_any.then(|| format!("{}/{}", worker.busy_gpus, worker.gpus.len()))
}
