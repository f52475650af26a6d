//! Complexity jobs against radon.

use std::path::{Path, PathBuf};

use paceline_harness::repository::generate;
use serde_json::json;

use crate::{
    measure::{cores, fleet, in_turns, time_job},
    peers::ask_python,
    report::{Target, figure, speed},
};

pub async fn run(repo: Option<PathBuf>) {
    let folder = tempfile::tempdir().expect("a folder");
    let repo = repo
        .map(|repo| repo.canonicalize().expect("the repository"))
        .unwrap_or_else(|| {
            generate(&folder.path().join("default"), 5000, 80, 60);
            folder.path().join("default")
        });
    let ours = in_turns(5, async || [cold(&repo, 1, cores()).await.whole]).await[0];
    let radon = ask_python("radon_times.py", &[repo.as_os_str()], &[]);
    let seconds = |name: &str| radon[name].as_f64().expect("a time");
    speed(
        format_args!(
            "{} commits, against checkout-and-radon (from 40 of them)",
            radon["commits"]
        ),
        ours,
        seconds("checkouts"),
        300.0,
    );
    speed(
        format_args!(
            "against radon once on each of {} distinct files",
            radon["files"]
        ),
        ours,
        seconds("distinct"),
        6.0,
    );
    let [two, one] = in_turns(5, async || {
        [
            cold(&repo, 2, 1).await.running,
            cold(&repo, 1, 1).await.running,
        ]
    })
    .await;
    speed("two workers of one slot, against one", two, one, 1.7);

    let mut runs = Vec::new();
    for files in [100, 2000] {
        let long = folder.path().join(files.to_string());
        generate(&long, 100_000, files, 3);
        runs.push(cold(&long, 1, cores()).await);
    }
    figure(
        "a worker's peak on 100,000 commits",
        runs[1].worker_megabytes,
        " MB",
        Target::AtMost(500.0),
        "resident",
    );
    let from = format!("{:.2} s against {:.2} s", runs[1].running, runs[0].running);
    figure(
        "their time with 20× the files in each commit",
        runs[1].running / runs[0].running,
        "×",
        Target::None,
        from,
    );
}

struct Times {
    /// From submit to result.
    whole: f64,
    /// The job's own clock, which starts once the scheduler has listed the commits.
    running: f64,
    worker_megabytes: f64,
}

/// With a new scheduler and new workers.
async fn cold(repo: &Path, workers: usize, slots: usize) -> Times {
    let (fleet, mut started) = (fleet(&[]).await, Vec::new());
    for number in 0..workers {
        started.push(
            fleet
                .worker(&number.to_string(), &["--slots", &slots.to_string()])
                .await,
        );
    }
    let (whole, status) = time_job(
        &fleet,
        json!({"task_type": "complexity", "repo": repo, "languages": ["python"]}),
    )
    .await;
    Times {
        whole,
        running: status.job.elapsed_seconds,
        worker_megabytes: started[0].megabytes("VmHWM"),
    }
}
