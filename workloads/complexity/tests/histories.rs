//! Whole repositories.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

use paceline_complexity::{
    RUNNER, TASK_TYPE,
    source::{Grammar, Scorer},
};
use paceline_harness::repository::{generate, git, git_command};
use paceline_workload::{
    Submitter, WorkerSettings,
    testing::{MemoryHost, TestJob},
};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::{Value, json};
use tempfile::TempDir;

fn prepare(fields: Value, cache: &Path) -> Result<TestJob, String> {
    TestJob::new(TASK_TYPE, fields, MemoryHost::new(cache)).map_err(|error| error.to_string())
}

/// Runs the job in chunks of random sizes, counted in a random order with restarts between.
fn measure_with(fields: Value, seed: u64, cache: &Path) -> (TestJob, Value) {
    let (mut job, mut rng) = (prepare(fields, cache).unwrap(), StdRng::seed_from_u64(seed));
    let settings = WorkerSettings {
        cache_dir: cache.into(),
        ..Default::default()
    };
    let (mut slot, mut reports, mut start) = (
        (RUNNER.make)(&settings).unwrap().unwrap().slot(),
        Vec::new(),
        0,
    );
    while start < job.items {
        let limit = if rng.random() { 60.0 } else { 0.0 };
        let report = job.run(
            &mut slot,
            start..job.items.min(start + rng.random_range(1..9)),
            limit,
        );
        assert!(report.done > 0, "{:?}", report.error);
        start += report.done;
        reports.push((start - report.done, report));
    }
    reports.shuffle(&mut rng);
    for (start, report) in reports {
        job.count(start, &report).unwrap();
        job.restart();
    }
    let result = job.conclude();
    (job, result)
}

fn measure(fields: Value) -> (TestJob, Value) {
    measure_with(fields, 0, TempDir::new().unwrap().path())
}

fn rows(job: &TestJob) -> Vec<Value> {
    serde_json::Deserializer::from_slice(&job.output(&[("format", "jsonl")]).unwrap())
        .into_iter()
        .map(Result::unwrap)
        .collect()
}

fn commit(repo: &Path, subject: &str, files: &[(&[u8], &str)]) {
    for (name, content) in files {
        let path = repo.join(OsStr::from_bytes(name));
        std::fs::create_dir_all(path.parent().unwrap())
            .and(std::fs::write(path, content))
            .unwrap();
    }
    git(repo, &["add", "."]);
    git(
        repo,
        &["commit", "--quiet", "--allow-empty", "--message", subject],
    );
}

/// Two roots, a merge, a link, a submodule, a copy, a rename, a broken file and names that are not UTF-8.
fn awkward_repository() -> TempDir {
    let folder = TempDir::new().unwrap();
    let (repo, branchy) = (
        folder.path(),
        "def g(a):\n    return 1 if a and a.b else 2\n",
    );
    git(repo, &["init", "--quiet"]);
    commit(repo, "empty", &[]);
    std::os::unix::fs::symlink("a.py", repo.join("link.py")).unwrap();
    commit(
        repo,
        "=cmd()",
        &[
            (b"a.py", "def f():\n    pass\n"),
            (b"caf\xe9.py", branchy),
            (b"notes.txt", "x"),
        ],
    );
    commit(
        repo,
        "break",
        &[(b"a.py", "def f(:\n"), (b"vendor/copy.py", branchy)],
    );
    git(repo, &["checkout", "--quiet", "--orphan", "other"]);
    git(repo, &["rm", "--quiet", "-rf", "."]);
    commit(
        repo,
        "second root",
        &[(b"src/lib.rs", "fn h(a: bool) { if a {} }\n")],
    );
    git(repo, &["checkout", "--quiet", "main"]);
    git(
        repo,
        &[
            "merge",
            "--quiet",
            "--allow-unrelated-histories",
            "--no-edit",
            "other",
        ],
    );
    git(repo, &["mv", "src/lib.rs", "src/main.rs"]);
    commit(
        repo,
        "mend",
        &[(
            b"a.py",
            "class A:\n    def f(self):\n        while self: pass\n",
        )],
    );
    git(
        repo,
        &[
            "update-index",
            "--add",
            "--cacheinfo",
            &format!("160000,{},module.py", "1".repeat(40)),
        ],
    );
    let latin = git_command(repo)
        .args([
            "-c",
            "i18n.commitEncoding=latin1",
            "commit",
            "--quiet",
            "-m",
        ])
        .arg(OsStr::from_bytes(b"caf\xe9"))
        .status();
    assert!(latin.unwrap().success());
    folder
}

/// The slow way: every file of the commit, scored afresh.
fn average_of(repo: &Path, commit: &str) -> f64 {
    let listing = git(repo, &["ls-tree", "-r", commit]);
    let scores = listing
        .lines()
        .filter(|line| line.starts_with("100"))
        .filter_map(|line| {
            let grammar = Grammar::of(line.trim_end_matches('"').as_bytes(), &[])?;
            let content = git(repo, &["cat-file", "blob", &line[12..52]]);
            Some(
                Scorer::default()
                    .blocks(grammar, content.as_bytes(), &|| false)
                    .ok()?
                    .iter()
                    .map(|block| block.complexity)
                    .sum::<u32>(),
            )
        });
    let scores: Vec<_> = scores.collect();
    f64::from(scores.iter().sum::<u32>()) / scores.len().max(1) as f64
}

#[test]
fn every_commit_scores_as_its_own_files_do_however_the_job_is_chunked() {
    let (awkward, generated) = (awkward_repository(), TempDir::new().unwrap());
    generate(generated.path(), 40, 4, 3);
    for repo in [awkward.path(), generated.path()] {
        let (job, result) = measure(json!({"repo": repo}));
        let rows = rows(&job);
        assert_eq!(
            rows.len().to_string(),
            git(repo, &["rev-list", "--count", "HEAD"])
        );
        let averages: Vec<_> = rows
            .iter()
            .map(|row| average_of(repo, row["commit"].as_str().unwrap()))
            .collect();
        assert_eq!(
            json!(averages),
            rows.iter()
                .map(|row| row["average_complexity"].clone())
                .collect::<Value>()
        );
        assert_eq!(
            result["average_complexity"],
            averages.iter().sum::<f64>() / rows.len() as f64
        );
        for seed in 1..6 {
            assert_eq!(
                measure_with(json!({"repo": repo}), seed, TempDir::new().unwrap().path()).1,
                result,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn the_tables_name_files_functions_and_commits_and_no_cell_is_a_formula() {
    let repo = awkward_repository();
    let (job, result) = measure(json!({"repo": repo.path()}));
    assert_eq!(
        json!([result["unreadable_files"], result["unreadable"][0]["path"]]),
        json!([1, "a.py"])
    );
    assert_eq!(
        result["hotspots"][0],
        json!({"path": "a.py", "complexity": 5, "changes": 3, "score": 15})
    );
    assert_eq!(
        result["worst_functions"][1],
        json!({"path": "vendor/copy.py", "line": 1, "name": "g", "complexity": 3, "rank": "A"})
    );
    assert_eq!(result["largest_increases"][0]["subject"], "mend");
    let tip = rows(&job).pop().unwrap();
    assert_eq!(
        json!([
            tip["subject"],
            tip["files"],
            tip["functions"],
            tip["max_function_complexity"]
        ]),
        json!(["café", 4, 4, 3])
    );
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
        let rows = rows(&measure(fields.clone()).0);
        assert_eq!(
            (rows.len(), &rows[rows.len() - 1]["files"]),
            (commits, &json!(files)),
            "{fields}"
        );
        assert_eq!(
            rows[0]["average_change"].is_null(),
            fields["max_commits"] == 2
        );
    }
}

#[test]
fn bare_packed_linked_and_shallow_repositories_work_and_a_checkout_is_left_alone() {
    let (repo, others) = (awkward_repository(), TempDir::new().unwrap());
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
    let (before, whole) = (state(), measure(json!({"repo": url})).1);
    assert!(state() == before);
    for name in ["bare", "linked"] {
        assert_eq!(measure(json!({"repo": others.path().join(name)})).1, whole);
    }
    let shallow = measure(json!({"repo": others.path().join("shallow")})).1;
    assert_eq!(
        json!([whole["shallow"], shallow["shallow"], shallow["commits"]]),
        json!([false, true, 2])
    );
    let edge = &rows(&measure(json!({"repo": others.path().join("shallow")})).0)[0];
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
        commit(
            repo.path(),
            "grow",
            &[(b"a.py", &format!("{branches}#{}\n", "x".repeat(15 << 20)))],
        );
    }
    let (mut job, cache) = (
        prepare(json!({"repo": repo.path()}), repo.path()).unwrap(),
        TempDir::new().unwrap(),
    );
    let settings = WorkerSettings {
        cache_dir: cache.path().into(),
        ..Default::default()
    };
    let report = job.run(
        &mut (RUNNER.make)(&settings).unwrap().unwrap().slot(),
        0..5,
        600.0,
    );
    job.count(0, &report).unwrap();
    assert_eq!(job.conclude()["average_complexity"], 6.0);
}

#[test]
fn a_worker_fetches_nothing_that_it_has_scored_even_after_a_restart() {
    let (repo, cache) = (awkward_repository(), TempDir::new().unwrap());
    let (job, _) = measure_with(json!({"repo": repo.path()}), 0, cache.path());
    drop(repo);
    let run = |cache: &Path| {
        let settings = WorkerSettings {
            cache_dir: cache.into(),
            ..Default::default()
        };
        job.run(
            &mut (RUNNER.make)(&settings).unwrap().unwrap().slot(),
            0..job.items,
            60.0,
        )
        .done
    };
    assert_eq!(
        (run(cache.path()), run(TempDir::new().unwrap().path())),
        (job.items, 0)
    );
}

#[test]
fn a_repository_that_cannot_be_measured_says_why() {
    let (repo, empty) = (awkward_repository(), TempDir::new().unwrap());
    git(empty.path(), &["init", "--quiet"]);
    let cases = [
        (json!({"repo": "/no/such/place"}), "/no/such/place"),
        (
            json!({"repo": repo.path().join("src")}),
            "not a git repository",
        ),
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
    for (fields, cause) in cases
        .into_iter()
        .chain(never_a_repo.map(|repo| (json!({"repo": repo}), "repo: must be")))
    {
        let fault = prepare(fields.clone(), empty.path()).err().unwrap();
        assert!(fault.contains(cause), "{fields}: {fault}");
    }
}

#[test]
fn only_the_admin_may_name_a_path_outside_the_roots() {
    let (root, outside) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    std::os::unix::fs::symlink(outside.path(), root.path().join("link")).unwrap();
    let user = Submitter {
        repo_roots: &[root.path().into()],
        ..Submitter::default()
    };
    let draft = |repo: String| {
        (TASK_TYPE.draft)(json!({"repo": repo}), &user)
            .map(drop)
            .map_err(|fault| fault.is_forbidden)
    };
    let (root, outside) = (root.path().display(), outside.path().display());
    assert_eq!(draft(format!("{root}/project")), Ok(()));
    for repo in [
        format!("{outside}"),
        format!("file://{outside}"),
        format!("{root}/link"),
        format!("{root}/../x"),
    ] {
        assert_eq!(draft(repo), Err(true));
    }
}
