//! Complexity jobs against radon.

use std::path::Path;

use paceline_harness::repository::generate;
use serde_json::json;

use crate::{
    bench::Bench,
    measure::{cores, in_turns, time_job},
    report::Figure,
    scripts::{json_from, python_script},
};

const PYTHON: &[&str] = &["python"];

/// What one job has shown.
struct Measured {
    /// From submit to result.
    whole_seconds: f64,
    /// By the job's own clock, which starts once the scheduler has listed the commits.
    running_seconds: f64,
    worker_megabytes: f64,
}

pub async fn run(bench: &Bench, repo: Option<&Path>) {
    let folder = tempfile::tempdir().expect("a folder");
    let repo = match repo {
        Some(repo) => repo.canonicalize().expect("the repository"),
        None => {
            let generated = folder.path().join("default");
            generate(&generated, 5000, 80, 60);
            generated
        }
    };
    against_radon(bench, &repo).await;
    two_workers(bench, &repo, PYTHON).await;
    long_histories(bench, folder.path()).await;
}

async fn against_radon(bench: &Bench, repo: &Path) {
    let round = async || [cold(bench, repo, PYTHON, 1, cores()).await.whole_seconds];
    let [ours] = in_turns(5, round).await;
    let radon = json_from(python_script("radon_times.py").arg(repo));
    let seconds = |name: &str| radon[name].as_f64().expect("a time");
    let commits = &radon["commits"];
    let name = format!("{commits} commits, against checkout-and-radon (from 40 of them)");
    bench.record(Figure::speed(name, ours, seconds("checkouts")).at_least(300.0));
    let files = &radon["files"];
    let name = format!("against radon once on each of {files} distinct files");
    bench.record(Figure::speed(name, ours, seconds("distinct")).at_least(6.0));
}

/// An empty list of `languages` stands for all.
pub async fn two_workers(bench: &Bench, repo: &Path, languages: &[&str]) {
    let round = async || {
        let two = cold(bench, repo, languages, 2, 1).await;
        let one = cold(bench, repo, languages, 1, 1).await;
        [two.running_seconds, one.running_seconds]
    };
    let [two, one] = in_turns(5, round).await;
    bench.record(Figure::speed("two workers of one slot, against one", two, one).at_least(1.7));
}

async fn long_histories(bench: &Bench, folder: &Path) {
    let with_files = async |files| {
        let repo = folder.join(format!("{files}-files"));
        generate(&repo, 100_000, files, 3);
        cold(bench, &repo, PYTHON, 1, cores()).await
    };
    let narrow = with_files(100).await;
    let wide = with_files(2000).await;
    let name = "a worker's peak on 100,000 commits";
    bench.record(Figure::new(name, wide.worker_megabytes, " MB").at_most(500.0));

    let narrow = narrow.running_seconds;
    let wide = wide.running_seconds;
    let name = "their time with 20× the files in each commit";
    let basis = format!("{wide:.2} s against {narrow:.2} s");
    bench.record(Figure::new(name, wide / narrow, "×").from(basis));
}

/// Runs the job with a new scheduler and new workers, so that no cache helps.
async fn cold(
    bench: &Bench,
    repo: &Path,
    languages: &[&str],
    worker_count: usize,
    slots: usize,
) -> Measured {
    let fleet = bench.fleet(&[]).await;
    let flags = ["--slots", &slots.to_string()];
    let mut workers = Vec::new();
    for number in 0..worker_count {
        workers.push(fleet.worker(&number.to_string(), &flags).await);
    }
    let job = json!({"task_type": "complexity", "repo": repo, "languages": languages});
    let job = time_job(&fleet, job).await;
    Measured {
        whole_seconds: job.seconds,
        running_seconds: job.status.job.elapsed_seconds,
        worker_megabytes: workers[0].megabytes("VmHWM"),
    }
}
