//! Asks the scheduler for the work that the pool's workers could run.

use std::{path::Path, process::Command};

use paceline_client::{Client, Result, escape};
use paceline_protocol::{Demand, DemandGroup, Gpus, Resources};
use paceline_worker::{Settings, working_time};

use super::{sbatch_options::SbatchOptions, sizing::workers_wanted};

pub struct PoolDemand {
    /// The parameters that say what the workers may run, but for their cores and their memory.
    query: String,
    /// One worker's slots, if the flags decide them.
    slots: Option<u32>,
    memory_bytes: Option<u64>,
    gpus: u16,
    /// The most that any of the workers has had, once one has joined.
    seen: Option<Resources>,
}

impl PoolDemand {
    pub fn new(
        worker: &Settings,
        options: &SbatchOptions,
        max_workers: u64,
    ) -> anyhow::Result<Self> {
        let users = worker.assigned_users.iter().chain(&worker.steal_targets);
        let users: Vec<_> = users.map(|user| user.as_str()).collect();
        // If an interpreter exists only on the nodes, any version may be there.
        let pythons: Option<Vec<_>> = worker.python.iter().map(|it| python_version(it)).collect();
        let seconds = worker.leave_after.map(|it| working_time(it).as_secs());
        let gpus = options.gpus.unwrap_or(0).try_into().unwrap_or(u16::MAX);
        let parameters = [
            ("task_types", worker.task_types().join(",")),
            ("labels", worker.label.join(",")),
            ("paths", worker.readable_paths()?.join(",")),
            ("users", users.join(",")),
            ("python", pythons.unwrap_or_default().join(",")),
            ("seconds", text_or_empty(seconds)),
            ("max_workers", max_workers.to_string()),
            ("gpus", gpus.to_string()),
        ];
        let pairs = parameters.map(|(name, value)| format!("{name}={}", escape(&value)));
        Ok(Self {
            query: pairs.join("&"),
            slots: worker.slots.or(options.cpus),
            memory_bytes: worker.memory.or(options.memory_bytes),
            gpus,
            seen: None,
        })
    }

    pub fn note_worker(&mut self, size: Resources) {
        let seen = self.seen.get_or_insert(size);
        seen.cpus = seen.cpus.max(size.cpus);
        seen.memory = seen.memory.max(size.memory);
    }

    /// How many more workers would shorten the work. Until one has joined, each is taken to have one slot.
    pub async fn workers_wanted(&self, client: &Client) -> Result<u64> {
        let size = Resources {
            cpus: self.cpus().unwrap_or(1),
            memory: self.memory().unwrap_or(u64::MAX),
            gpus: Gpus::whole(self.gpus.into()),
        };
        let surely_fits = |weight: &Resources| {
            weight.cpus <= size.cpus && weight.memory <= self.memory().unwrap_or(0)
        };
        let groups = self.of_pool(client).await?.groups.into_iter();
        let (fitting, doubtful): (Vec<_>, Vec<_>) =
            groups.partition(|group| group.resources.iter().any(surely_fits));
        // One worker is enough to show how large they are.
        let to_find_out = workers_wanted(&doubtful, size).min(1);
        Ok(workers_wanted(&fitting, size).max(to_find_out))
    }

    /// A sentence about work that nothing runs, if the pool has none that it could run.
    pub async fn unserved_work(&self, client: &Client) -> Result<Option<String>> {
        // In this order, work that arrives between the two requests is not reported.
        let all: Demand = client.get("/api/demand").await?;
        let unserved = all.groups.iter().find(|group| group.slots_busy == 0);
        match unserved {
            Some(group) if self.of_pool(client).await?.groups.is_empty() => {
                Ok(Some(describe(group, self.seen)))
            }
            _ => Ok(None),
        }
    }

    fn cpus(&self) -> Option<u32> {
        self.slots.or(self.seen.map(|it| it.cpus))
    }

    fn memory(&self) -> Option<u64> {
        self.seen.map(|it| it.memory).or(self.memory_bytes)
    }

    async fn of_pool(&self, client: &Client) -> Result<Demand> {
        let cpus = text_or_empty(self.cpus());
        let memory = text_or_empty(self.memory());
        let route = format!("/api/demand?{}&cpus={cpus}&memory={memory}", self.query);
        client.get(&route).await
    }
}

/// An empty parameter counts as a missing one.
fn text_or_empty(value: Option<impl ToString>) -> String {
    value.map(|it| it.to_string()).unwrap_or_default()
}

fn describe(group: &DemandGroup, seen: Option<Resources>) -> String {
    let alternatives: Vec<_> = group.resources.iter().map(Resources::to_string).collect();
    let labels = match group.labels.join(",") {
        labels if labels.is_empty() => labels,
        labels => format!(", with the labels {labels}"),
    };
    let size = seen
        .map(|it| format!("; a worker has {it}"))
        .unwrap_or_default();
    format!(
        "{} jobs wait that these workers could not run (an item needs {}{labels}{size}). Check --allow-commands, \
         --python, --allow-path, --label, --slots and --memory, and whether an item outlasts --time-limit or \
         min_workers is over --max-workers",
        group.task_type,
        alternatives.join(", or ")
    )
}

/// Such as `3.12`.
fn python_version(program: &Path) -> Option<String> {
    let code = "import sys; print(*sys.version_info[:2], sep='.')";
    let output = Command::new(program).args(["-c", code]).output().ok()?;
    let version = String::from_utf8(output.stdout).ok()?.trim().to_owned();
    (output.status.success() && !version.is_empty()).then_some(version)
}
