//! Asks the scheduler for the work that the pool's workers could run.

use std::{path::Path, process::Command};

use paceline_client::{Client, Result, escape};
use paceline_protocol::{Demand, DemandGroup, Gpus, Resources};
use paceline_worker::Settings;

use super::{sbatch_options::SbatchOptions, sizing::workers_wanted};

pub struct PoolDemand {
    /// The parameters that say what the workers may run, but for their slots.
    query: String,
    /// One worker's slots, if the flags decide them.
    slots: Option<u32>,
    /// The most cores that Slurm has given one of the workers.
    granted_cpus: Option<u32>,
    memory_bytes: Option<u64>,
    gpus: u16,
}

impl PoolDemand {
    pub fn new(worker: &Settings, options: &SbatchOptions) -> anyhow::Result<Self> {
        let users = worker.assigned_users.iter().chain(&worker.steal_targets);
        let users: Vec<_> = users.map(|user| user.as_str()).collect();
        // If an interpreter exists only on the nodes, any version may be there.
        let pythons: Option<Vec<_>> = worker.python.iter().map(|it| python_version(it)).collect();
        let memory_bytes = worker.memory.or(options.memory_bytes);
        let gpus = options.gpus.unwrap_or(0).try_into().unwrap_or(u16::MAX);
        let parameters = [
            ("task_types", worker.task_types().join(",")),
            ("labels", worker.label.join(",")),
            ("paths", worker.readable_paths()?.join(",")),
            ("users", users.join(",")),
            ("python", pythons.unwrap_or_default().join(",")),
            (
                "memory",
                memory_bytes.map(|it| it.to_string()).unwrap_or_default(),
            ),
            ("gpus", gpus.to_string()),
        ];
        let pairs = parameters.map(|(name, value)| format!("{name}={}", escape(&value)));
        Ok(Self {
            query: pairs.join("&"),
            slots: worker.slots.or(options.cpus),
            granted_cpus: None,
            memory_bytes,
            gpus,
        })
    }

    pub fn note_granted_cpus(&mut self, cpus: u32) {
        self.granted_cpus = self.granted_cpus.max(Some(cpus));
    }

    /// How many more workers would shorten the work. Until one has run, each is taken to have one slot.
    pub async fn workers_wanted(&self, client: &Client) -> Result<u64> {
        let size = Resources {
            cpus: self.cpus().unwrap_or(1),
            memory: self.memory_bytes.unwrap_or(u64::MAX),
            gpus: Gpus::whole(self.gpus.into()),
        };
        Ok(workers_wanted(&self.of_pool(client).await?.groups, size))
    }

    /// A sentence about work that nothing runs, if the pool has none that it could run.
    pub async fn unserved_work(&self, client: &Client) -> Result<Option<String>> {
        // In this order, work that arrives between the two requests is not reported.
        let all: Demand = client.get("/api/demand").await?;
        let unserved = all.groups.iter().find(|group| group.slots_busy == 0);
        match unserved {
            Some(group) if self.of_pool(client).await?.groups.is_empty() => {
                Ok(Some(describe(group)))
            }
            _ => Ok(None),
        }
    }

    fn cpus(&self) -> Option<u32> {
        self.slots.or(self.granted_cpus)
    }

    async fn of_pool(&self, client: &Client) -> Result<Demand> {
        let cpus = self.cpus().map(|it| it.to_string()).unwrap_or_default();
        client
            .get(&format!("/api/demand?{}&cpus={cpus}", self.query))
            .await
    }
}

fn describe(group: &DemandGroup) -> String {
    let alternatives: Vec<_> = group.resources.iter().map(Resources::to_string).collect();
    let labels = match group.labels.join(",") {
        labels if labels.is_empty() => labels,
        labels => format!(", with the labels {labels}"),
    };
    format!(
        "{} jobs wait that these workers could not run (an item needs {}{labels}); see --allow-commands, \
         --python, --allow-path, --label and --slots",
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
