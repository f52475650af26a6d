//! Jobs over whole repositories: their scores, their tables and their refusals.

mod jobs;
mod limits;
mod ranges;
mod repositories;
mod tables;

use std::path::Path;

use paceline_complexity::{
    TASK_TYPE,
    source::{Grammar, Scorer},
};
use paceline_harness::repository::{generate, git};
use paceline_workload::{Submitter, testing::MemoryHost};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    jobs::{Measured, measure, measure_with, prepare, slot},
    repositories::{awkward_repository, commit},
};

/// A commit's average complexity the slow way: every file of it is scored afresh.
fn average_of(repo: &Path, commit: &str) -> f64 {
    let mut total = 0;
    let mut files = 0;
    for line in git(repo, &["ls-tree", "-r", commit]).lines() {
        let is_regular_file = line.starts_with("100");
        let grammar = Grammar::of(line.trim_end_matches('"').as_bytes(), &[]);
        let Some(grammar) = grammar.filter(|_| is_regular_file) else {
            continue;
        };
        let content = git(repo, &["cat-file", "blob", &line[12..52]]);
        if let Ok(reading) = Scorer::default().read(grammar, content.as_bytes(), &|| false) {
            total += reading
                .blocks
                .iter()
                .map(|block| block.complexity)
                .sum::<u32>();
            files += 1;
        }
    }
    f64::from(total) / f64::from(files.max(1))
}

#[test]
fn every_commit_scores_as_its_own_files_do_however_the_job_is_chunked() {
    let awkward = awkward_repository();
    let generated = TempDir::new().unwrap();
    generate(generated.path(), 40, 4, 3);
    for repo in [awkward.path(), generated.path()] {
        let measured = measure(json!({"repo": repo}));
        let rows = measured.rows();
        let commits = git(repo, &["rev-list", "--count", "HEAD"]);
        assert_eq!(rows.len().to_string(), commits);
        let mut sum = 0.0;
        for row in &rows {
            let expected = average_of(repo, row["commit"].as_str().unwrap());
            assert_eq!(row["average_complexity"], expected, "{row}");
            sum += expected;
        }
        let mean = sum / rows.len() as f64;
        assert_eq!(measured.result["average_complexity"], mean);
        for seed in 1..6 {
            let cache = TempDir::new().unwrap();
            let again = measure_with(json!({"repo": repo}), seed, cache.path());
            assert_eq!(again.result, measured.result, "seed {seed}");
        }
    }
}

#[test]
fn the_tables_name_files_functions_and_commits_and_no_cell_is_a_formula() {
    let repo = awkward_repository();
    let measured = measure(json!({"repo": repo.path(), "show_vendored": true}));
    let Measured { job, result, .. } = &measured;
    assert_eq!(result["unreadable_files"], 1);
    assert_eq!(result["unreadable"][0]["path"], "a.py");
    assert_eq!(
        result["hotspots"][0],
        json!({"path": "a.py", "complexity": 5, "changes": 3, "score": 15})
    );
    assert_eq!(
        result["worst_functions"][1],
        json!({"path": "vendor/copy.py", "line": 1, "name": "g", "complexity": 3, "rank": "A"})
    );
    assert_eq!(result["largest_increases"][0]["subject"], "=cmd()");
    let tip = measured.rows().pop().unwrap();
    assert_eq!(tip["subject"], "café");
    assert_eq!(tip["files"], 4);
    assert_eq!(tip["functions"], 4);
    assert_eq!(tip["max_function_complexity"], 3);
    let csv = String::from_utf8(job.output(&[]).unwrap()).unwrap();
    assert!(
        csv.starts_with("commit,time,author,subject,files,") && csv.contains(",'=cmd(),"),
        "{csv}"
    );
}

#[test]
fn fields_narrow_the_commits_and_the_files() {
    let repo = awkward_repository();
    let cases = [
        (json!({"languages": ["rust"]}), 7, 1),
        (json!({"exclude": ["vendor"]}), 7, 3),
        (json!({"include": ["src/*", "a.py"]}), 7, 2),
        (json!({"rev": "other"}), 1, 1),
        (json!({"max_commits": 2}), 2, 4),
    ];
    for (mut fields, commits, files) in cases {
        fields["repo"] = json!(repo.path());
        let rows = measure(fields.clone()).rows();
        assert_eq!(rows.len(), commits, "{fields}");
        assert_eq!(rows[commits - 1]["files"], files, "{fields}");
        assert_eq!(
            rows[0]["average_change"].is_null(),
            fields["max_commits"] == 2
        );
    }
}

#[test]
fn bare_packed_linked_and_shallow_repositories_work_and_a_checkout_is_left_alone() {
    let repo = awkward_repository();
    let others = TempDir::new().unwrap();
    let url = format!("file://{}", repo.path().display());
    git(others.path(), &["clone", "--quiet", "--bare", &url, "bare"]);
    git(
        others.path(),
        &["clone", "--quiet", "--depth=2", &url, "shallow"],
    );
    git(
        &others.path().join("bare"),
        &["worktree", "add", "--quiet", "../linked", "main"],
    );
    std::fs::write(repo.path().join("a.py"), "uncommitted").unwrap();
    let state = || {
        std::process::Command::new("ls")
            .args(["-lRA", "--full-time"])
            .arg(repo.path())
            .output()
            .unwrap()
            .stdout
    };
    let before = state();
    let whole = measure(json!({"repo": url})).result;
    assert!(state() == before);
    assert_eq!(whole["shallow"], false);
    for name in ["bare", "linked"] {
        let other = measure(json!({"repo": others.path().join(name)}));
        assert_eq!(other.result, whole);
    }
    let shallow = measure(json!({"repo": others.path().join("shallow")}));
    assert_eq!(shallow.result["shallow"], true);
    assert_eq!(shallow.result["commits"], 2);
    let edge = &shallow.rows()[0];
    assert_eq!(
        edge["average_change"],
        Value::Null,
        "the edge of a shallow clone did not add its whole tree"
    );
}

#[test]
fn a_sha_256_repository_with_more_files_than_one_batch_holds_is_measured() {
    let repo = TempDir::new().unwrap();
    git(repo.path(), &["init", "--quiet", "--object-format=sha256"]);
    for version in 1..=5 {
        let branches = "def f(a):\n    return 1 if a else 2\n".repeat(version);
        let content = format!("{branches}#{}\n", "x".repeat(15 << 20));
        commit(repo.path(), "grow", &[(b"a.py", &content)]);
    }
    let mut job = prepare(json!({"repo": repo.path()}), repo.path()).unwrap();
    let cache = TempDir::new().unwrap();
    let report = job.run(&mut slot(cache.path()), 0..5, 600.0);
    job.count(0, &report).unwrap();
    assert_eq!(job.conclude()["average_complexity"], 6.0);
}

#[test]
fn a_worker_fetches_nothing_that_it_has_scored_even_after_a_restart() {
    let repo = awkward_repository();
    let cache = TempDir::new().unwrap();
    let job = measure_with(json!({"repo": repo.path()}), 0, cache.path()).job;
    drop(repo);
    let done_with = |cache: &Path| job.run(&mut slot(cache), 0..job.items, 60.0).done;
    assert_eq!(done_with(cache.path()), job.items);
    let empty_cache = TempDir::new().unwrap();
    assert_eq!(done_with(empty_cache.path()), 0);
}

#[test]
fn a_repository_that_cannot_be_measured_says_why() {
    let repo = awkward_repository();
    let empty = TempDir::new().unwrap();
    git(empty.path(), &["init", "--quiet"]);
    let plain = TempDir::new().unwrap();
    let untracked = repo.path().join("untracked");
    std::fs::create_dir(&untracked).unwrap();
    let cases = [
        (json!({"repo": "/no/such/place"}), "/no/such/place"),
        (json!({"repo": untracked}), "has no untracked/"),
        (json!({"repo": plain.path()}), "not a git repository"),
        (
            json!({"repo": repo.path(), "rev": "nope..main"}),
            "no revision \"nope\"",
        ),
        (
            json!({"repo": repo.path(), "rev": "main..--all"}),
            "rev: must name",
        ),
        (
            json!({"repo": repo.path(), "since": "spring"}),
            "since: \"spring\"",
        ),
        (json!({"repo": repo.path(), "fail_above": 0}), "fail_above"),
        (json!({"repo": empty.path()}), "is empty"),
        (
            json!({"repo": repo.path(), "rev": "nope"}),
            "no revision \"nope\"",
        ),
        (
            json!({"repo": repo.path(), "rev": "--output=x"}),
            "rev: must name",
        ),
        (
            json!({"repo": repo.path(), "languages": ["cobol"]}),
            "cobol",
        ),
    ];
    let never_a_repo = [
        "--upload-pack=x",
        "ext::sh -c x",
        "fd::7",
        "ssh://-oProxyCommand=x/y",
        "a@-o:x",
        "h:-x",
        "foo://x",
        "a/b",
    ];
    let refused = never_a_repo.map(|repo| (json!({"repo": repo}), "repo: must be"));
    for (fields, cause) in cases.into_iter().chain(refused) {
        let fault = prepare(fields.clone(), empty.path()).err().unwrap();
        assert!(fault.contains(cause), "{fields}: {fault}");
    }
}

#[test]
fn only_the_admin_may_name_a_path_outside_the_roots() {
    let root = TempDir::new().unwrap();
    let outside = TempDir::new().unwrap();
    std::os::unix::fs::symlink(outside.path(), root.path().join("link")).unwrap();
    let user = Submitter {
        repo_roots: &[root.path().into()],
        ..Submitter::default()
    };
    let refusal = |repo: &str| (TASK_TYPE.draft)(json!({"repo": repo}), &user).err();
    let root = root.path().display();
    let outside = outside.path().display();
    assert!(refusal(&format!("{root}/project")).is_none());
    for repo in [
        format!("{outside}"),
        format!("file://{outside}"),
        format!("{root}/link"),
        format!("{root}/../x"),
    ] {
        assert!(refusal(&repo).unwrap().is_forbidden, "{repo}");
    }
}

#[test]
fn a_partial_clone_is_refused_by_name() {
    let repo = awkward_repository();
    git(repo.path(), &["config", "uploadpack.allowFilter", "true"]);
    let url = format!("file://{}", repo.path().display());
    for filter in ["--filter=tree:0", "--filter=blob:none"] {
        let clone = TempDir::new().unwrap();
        git(clone.path(), &["clone", "--quiet", filter, &url, "."]);
        let fault = prepare(json!({"repo": clone.path()}), clone.path()).err();
        assert!(fault.unwrap().contains("is a partial clone"), "{filter}");
    }
}

#[test]
fn a_folder_does_not_open_a_checkout_that_lies_outside_the_roots() {
    let repo = awkward_repository();
    let folder = repo.path().join("src");
    let user = Submitter {
        repo_roots: std::slice::from_ref(&folder),
        ..Submitter::default()
    };
    let draft = (TASK_TYPE.draft)(json!({"repo": folder}), &user).unwrap();
    let mut plan = (TASK_TYPE.open)(&draft.plan).unwrap();
    let fault = plan.prepare(&MemoryHost::default()).unwrap_err();
    assert!(fault.to_string().contains("only the admin"), "{fault}");
}

#[test]
fn a_few_versions_of_a_file_travel_smaller_with_their_bases_than_unpacked() {
    let repo = TempDir::new().unwrap();
    generate(repo.path(), 40, 1, 400);
    git(repo.path(), &["repack", "-adfq"]);
    let job = prepare(json!({"repo": repo.path()}), repo.path()).unwrap();
    let bytes_of = |name| {
        let mut pack = Vec::new();
        job.plan
            .asset(name, b"[9, 19, 29, 39]", &job.host, &mut pack)
            .unwrap();
        pack.len()
    };
    assert!(4 * bytes_of("contents_with_bases") < bytes_of("contents"));
}
