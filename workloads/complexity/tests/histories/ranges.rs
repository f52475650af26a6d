//! Jobs over a part of a history.

use std::path::Path;

use paceline_harness::repository::{git, git_command};
use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::{Value, json};

use crate::{
    jobs::measure,
    repositories::{function, new_repository},
};

/// Commits on three branches that are merged at random, on days of January 2024 that are in no order.
fn tangled_history(repo: &Path, rng: &mut StdRng) {
    git(repo, &["commit", "--quiet", "--allow-empty", "-m", "root"]);
    let branches = ["main", "left", "right"];
    git(repo, &["branch", "left"]);
    git(repo, &["branch", "right"]);
    for _ in 0..20 {
        let branch = branches[rng.random_range(0..3)];
        git(repo, &["checkout", "--quiet", branch]);
        if rng.random_ratio(1, 2) {
            let other = branches[rng.random_range(0..3)];
            git(repo, &["merge", "--quiet", "--no-edit", other]);
        }
        let source = function(branch, rng.random_range(1..9));
        std::fs::write(repo.join(format!("{branch}.py")), source).unwrap();
        git(repo, &["add", "."]);
        let date = format!("2024-01-{}T12:00:00Z", rng.random_range(10..29));
        let mut commit = git_command(repo);
        commit.env("GIT_COMMITTER_DATE", date);
        commit.args(["commit", "--quiet", "--allow-empty", "-m", "edit"]);
        assert!(commit.status().unwrap().success());
    }
    git(repo, &["checkout", "--quiet", "main"]);
    git(repo, &["merge", "--quiet", "--no-edit", "right"]);
}

fn sorted(mut rows: Vec<Value>) -> Vec<Value> {
    rows.sort_by_key(|row| row["commit"].to_string());
    rows
}

#[test]
fn a_range_or_a_time_gives_the_same_rows_as_the_whole_history_has_for_its_commits() {
    for seed in 0..3 {
        let folder = new_repository();
        let repo = folder.path();
        tangled_history(repo, &mut StdRng::seed_from_u64(seed));
        let all = sorted(measure(json!({"repo": repo})).rows());
        let rows_where = |keep: &dyn Fn(&Value) -> bool| {
            let rows = Vec::from_iter(all.iter().filter(|row| keep(row)).cloned());
            assert!((1..all.len()).contains(&rows.len()), "seed {seed}");
            rows
        };

        let in_range = git(repo, &["rev-list", "left..main"]);
        let expected = rows_where(&|row| in_range.contains(row["commit"].as_str().unwrap()));
        for rev in ["left..main", "left...main", "left.."] {
            let rows = measure(json!({"repo": repo, "rev": rev})).rows();
            assert_eq!(sorted(rows), expected, "seed {seed}, {rev}");
        }

        let expected = rows_where(&|row| row["time"].as_str() >= Some("2024-01-20"));
        let measured = measure(json!({"repo": repo, "since": "2024-01-20"}));
        assert_eq!(sorted(measured.rows()), expected, "seed {seed}");
        assert_eq!(measured.result["commits"], expected.len());
    }
}
