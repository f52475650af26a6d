//! Runs a whole walk in memory.

use std::path::Path;

use paceline_walk::{RUNNER, Report, TASK_TYPE};
use paceline_workload::{
    AllowedPath, SlotRunner, WorkerSettings,
    testing::{MemoryHost, TestJob, new_slot},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

/// A finished walk.
pub struct Walked {
    pub job: TestJob,
    pub report: Report,
    pub chunks: usize,
}

/// A slot of a worker that has the folder `local`, which jobs call `name`.
pub fn slot(name: &Path, local: &Path) -> SlotRunner {
    let allowed = AllowedPath {
        name: name.into(),
        local: local.into(),
    };
    let settings = WorkerSettings {
        allow_paths: vec![allowed],
        ..Default::default()
    };
    new_slot(RUNNER, &settings)
}

pub fn slot_for_any_path() -> SlotRunner {
    slot(Path::new("/"), Path::new("/"))
}

/// Takes the units in a random order, with random time limits and a restart now and then. With
/// seed 0, every chunk is as short as can be. `between` is called after each chunk.
pub fn walk_with(
    mut slot: SlotRunner,
    fields: Value,
    seed: u64,
    mut between: impl FnMut(),
) -> Walked {
    let mut job = TestJob::new(TASK_TYPE, fields, MemoryHost::default()).unwrap();
    let mut rng = StdRng::seed_from_u64(seed);
    let mut waiting = vec![0];
    let mut chunks = 0;
    while !waiting.is_empty() {
        let unit = waiting.swap_remove(rng.random_range(0..waiting.len()));
        let time_limit = if seed == 0 {
            0.0
        } else {
            rng.random_range(0.0..0.002)
        };
        let report = job.run(&mut slot, unit..unit + 1, time_limit);
        assert_eq!(report.done, 1, "{:?}", report.error);
        let known = job.items;
        job.count(unit, &report).unwrap();
        waiting.extend(known..job.items);
        if rng.random_bool(0.1) {
            job.restart();
        }
        chunks += 1;
        between();
    }
    let report = serde_json::from_value(job.conclude()).unwrap();
    Walked {
        job,
        report,
        chunks,
    }
}

pub fn walk(fields: Value, seed: u64) -> Walked {
    walk_with(slot_for_any_path(), fields, seed, || {})
}

/// Runs shell code in a folder, and gives what it printed.
pub fn sh(folder: &Path, script: &str) -> String {
    let output = std::process::Command::new("bash")
        .current_dir(folder)
        .args(["-ec", script])
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{script}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).trim().into()
}
