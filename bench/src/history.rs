//! What the whole history of a real repository costs, in all its languages.

use std::{path::Path, process::Command};

use serde_json::Value;

use crate::{bench::Bench, complexity::two_workers, report::Figure};

pub async fn run(bench: &Bench, repo: Option<&Path>) {
    let repo = repo.unwrap_or(Path::new("."));
    let repo = repo.canonicalize().expect("the repository");
    let (cpu_seconds, result) = run_locally(bench, &repo);
    let commits = result["commits"].as_f64().expect("a count");
    let figure = Figure::new("commits for each CPU second", commits / cpu_seconds, "");
    let basis = format!("{commits} commits in {cpu_seconds:.1} CPU seconds");
    bench.record(figure.from(basis).times_release(5.0));

    // The release does not say how much it left unread, and two workers would take it long.
    if bench.is_release {
        return;
    }
    for (part, name) in [
        ("tip", "unread at the tip"),
        ("history", "unread over the history"),
    ] {
        let bytes = |field: &str| result["unread"][part][field].as_f64().expect("a size");
        let percent = 100.0 * bytes("unread_bytes") / bytes("source_bytes");
        bench.record(Figure::new(name, percent, "%").at_most(1.0));
    }
    two_workers(bench, &repo, &[]).await;
}

/// Runs the job with an empty cache. It gives the CPU time of Paceline and of git, and the result.
fn run_locally(bench: &Bench, repo: &Path) -> (f64, Value) {
    let folder = tempfile::tempdir().expect("a folder");
    let times = folder.path().join("times");
    let mut command = Command::new("time");
    command.args(["--format", "%U %S", "--output"]).arg(&times);
    command.arg(bench.programs.command("paceline").get_program());
    command
        .args(["run", "--local", "--json", "complexity"])
        .arg(repo);
    command.env("XDG_CACHE_HOME", folder.path());
    let output = command.output().expect("GNU time");
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );

    let times = std::fs::read_to_string(times).expect("the times");
    let seconds = times
        .split_whitespace()
        .map(|it| it.parse::<f64>().expect("a time"));
    let mut status: Value = serde_json::from_slice(&output.stdout).expect("a status");
    (seconds.sum(), status["result"].take())
}
