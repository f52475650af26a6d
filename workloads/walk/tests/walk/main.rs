//! Walks of real trees, cut into chunks at random and compared with `find` and `du`.

mod reports;
mod totals;

use std::path::Path;

use paceline_walk::{RUNNER, Report, TASK_TYPE};
use paceline_workload::{
    AllowedPath, SlotRunner, WorkerSettings,
    testing::{MemoryHost, TestJob},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

fn slot(name: &Path, local: &Path) -> SlotRunner {
    let allow_paths = vec![AllowedPath {
        name: name.into(),
        local: local.into(),
    }];
    (RUNNER.make)(&WorkerSettings {
        allow_paths,
        ..Default::default()
    })
    .unwrap()
    .unwrap()
    .slot()
}

/// Takes the units in a random order, with random time limits and a restart now and then.
/// `between` is called after each chunk. It also gives the number of chunks.
fn walk_with(
    mut slot: SlotRunner,
    fields: Value,
    seed: u64,
    mut between: impl FnMut(),
) -> (TestJob, Report, usize) {
    let (mut job, mut rng) = (
        TestJob::new(TASK_TYPE, fields, MemoryHost::default()).unwrap(),
        StdRng::seed_from_u64(seed),
    );
    let (mut waiting, mut chunks) = (vec![0], 0);
    while !waiting.is_empty() {
        let (unit, known) = (
            waiting.swap_remove(rng.random_range(0..waiting.len())),
            job.items,
        );
        let report = job.run(
            &mut slot,
            unit..unit + 1,
            if seed == 0 {
                0.0
            } else {
                rng.random_range(0.0..0.002)
            },
        );
        assert_eq!(report.done, 1, "{:?}", report.error);
        job.count(unit, &report).unwrap();
        waiting.extend(known..job.items);
        if rng.random_bool(0.1) {
            job.restart();
        }
        chunks += 1;
        between();
    }
    let report = serde_json::from_value(job.conclude()).unwrap();
    (job, report, chunks)
}

fn walk(fields: Value, seed: u64) -> (TestJob, Report) {
    let (job, report, _) = walk_with(slot("/".as_ref(), "/".as_ref()), fields, seed, || {});
    (job, report)
}

/// Runs shell code in a folder, and gives what it printed.
fn sh(folder: &Path, script: &str) -> String {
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
