//! Runs a whole walk in memory.

use std::{fs, path::Path};

use paceline_walk::{RUNNER, Report, TASK_TYPE};
use paceline_workload::{
    AllowedPath, Query, SlotRunner, WorkerSettings,
    testing::{MemoryHost, TestJob, new_slot},
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::Value;
use tempfile::TempDir;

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
pub fn walk_with(slot: SlotRunner, fields: Value, seed: u64, between: impl FnMut()) -> Walked {
    let job = TestJob::new(TASK_TYPE, fields, MemoryHost::default()).unwrap();
    finish(job, slot, seed, between)
}

fn finish(mut job: TestJob, mut slot: SlotRunner, seed: u64, mut between: impl FnMut()) -> Walked {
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

/// A finished walk that can read an earlier one, under any id.
pub fn walk_after(earlier: &TestJob, fields: Value) -> TestJob {
    let host = MemoryHost::after(&earlier.stored_plan, &earlier.host);
    let job = TestJob::new(TASK_TYPE, fields, host).unwrap();
    finish(job, slot_for_any_path(), 1, || {}).job
}

/// A job's product, or why it is refused.
pub fn output(job: &TestJob, query: &[(&str, &str)]) -> Result<Vec<u8>, String> {
    let query = Query::from_iter(
        query
            .iter()
            .map(|&(name, value)| (name.into(), value.into())),
    );
    let chosen = job
        .plan
        .output(&job.tally, &query)
        .map_err(|it| it.to_string())?;
    let mut bytes = Vec::new();
    (chosen.write)(&job.host, &mut bytes).map_err(|it| it.to_string())?;
    Ok(bytes)
}

/// The rows of one of a job's tables.
pub fn rows(job: &TestJob, query: &[(&str, &str)]) -> Vec<Value> {
    let lines = output(job, &[query, &[("format", "jsonl")]].concat()).unwrap();
    let rows = serde_json::Deserializer::from_slice(&lines).into_iter();
    rows.map(Result::unwrap).collect()
}

/// About 1500 entries of every type, with hard links, a sparse file and odd names.
pub fn random_tree(seed: u64) -> TempDir {
    let root = TempDir::new().unwrap();
    let mut rng = StdRng::seed_from_u64(seed);
    let mut folders = vec![root.path().to_owned()];
    let mut files = Vec::new();
    for number in 0..1500 {
        let name = format!("n{number}.{}", ["png", "rs", "x"][number % 3]);
        let path = folders.choose(&mut rng).unwrap().join(name);
        match (rng.random_range(0..10), files.choose(&mut rng)) {
            (0..2, _) => {
                fs::create_dir(&path).unwrap();
                folders.push(path);
            }
            (2, Some(file)) => fs::hard_link(file, &path).unwrap(),
            (3, _) => std::os::unix::fs::symlink(folders.choose(&mut rng).unwrap(), &path).unwrap(),
            _ => {
                fs::write(&path, vec![0; rng.random_range(0..9000)]).unwrap();
                files.push(path);
            }
        }
    }
    std::os::unix::net::UnixListener::bind(root.path().join("socket")).unwrap();
    sh(
        root.path(),
        r"mkfifo pipe; truncate -s 5G sparse; touch $'line\nbreak' $'caf\xe9'; ln -s nowhere dangling; sync -f .",
    );
    root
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
