//! Which functions fail a job with `fail_above`.

use std::{fs, path::Path};

use paceline_harness::repository::git;
use serde_json::json;
use tempfile::TempDir;

use crate::{
    jobs::{Measured, measure, measure_with, prepare},
    repositories::{commit, function, new_repository},
};

/// A repository whose `main` has functions above and below 5, and which is on a new branch.
fn branched() -> TempDir {
    let folder = new_repository();
    let source = function("old", 20) + &function("small", 5);
    commit(folder.path(), "start", &[(b"a.py", &source)]);
    git(folder.path(), &["checkout", "--quiet", "-b", "feature"]);
    folder
}

fn check(repo: &Path) -> Measured {
    measure(json!({"repo": repo, "rev": "main..feature", "fail_above": 5}))
}

fn added(measured: &Measured) -> Vec<String> {
    measured.list("/limit/added", &["path", "name", "complexity"])
}

#[test]
fn a_function_that_is_new_or_crosses_the_limit_fails_the_job_and_is_named() {
    let folder = branched();
    let repo = folder.path();
    let source = function("old", 21) + &function("small", 6);
    let closure = "def f():\n    def g(a):\n        return a or a or a or a or a or a or a\n";
    commit(repo, "grow", &[(b"a.py", &source), (b"b.py", closure)]);
    let measured = check(repo);
    assert_eq!(added(&measured), ["b.py f.g 7", "a.py small 6"]);
    assert_eq!(
        measured.list("/limit/grown", &["name", "before", "complexity"]),
        ["old 20 21"]
    );
    assert_eq!(
        measured.failure.unwrap(),
        "the commits add 2 functions of complexity above 5: f.g (7) at b.py:2, small (6) at a.py:23"
    );
}

#[test]
fn moving_renaming_vendoring_and_a_function_that_is_simplified_again_pass() {
    let folder = branched();
    let repo = folder.path();
    let assert_passes = |subject, files: &[(&[u8], &str)]| {
        commit(repo, subject, files);
        assert_eq!(check(repo).failure, None, "{subject}");
    };
    commit(repo, "too complex", &[(b"b.py", &function("new", 9))]);
    assert_passes("simplify", &[(b"b.py", &function("new", 5))]);
    assert_passes("vendor", &[(b"vendor/c.py", &function("theirs", 9))]);
    assert_passes(
        "rename the function",
        &[(b"a.py", &function("renamed", 20))],
    );
    assert_passes(
        "move the function",
        &[(b"a.py", ""), (b"d.py", &function("old", 20))],
    );
    fs::remove_file(repo.join("a.py")).unwrap();
    assert_passes("move the file", &[]);
}

#[test]
fn a_copy_of_a_complex_function_is_a_new_one() {
    let folder = branched();
    commit(folder.path(), "copy", &[(b"b.py", &function("old", 20))]);
    assert_eq!(added(&check(folder.path())), ["b.py old 20"]);
}

#[test]
fn what_main_has_added_or_simplified_is_not_blamed_on_the_branch() {
    let folder = branched();
    let repo = folder.path();
    commit(repo, "harmless", &[(b"b.py", &function("b", 2))]);
    git(repo, &["checkout", "--quiet", "main"]);
    commit(repo, "on main", &[(b"a.py", &function("other", 9))]);
    assert_eq!(check(repo).failure, None);
    git(repo, &["checkout", "--quiet", "feature"]);
    git(repo, &["merge", "--quiet", "--no-edit", "main"]);
    assert_eq!(check(repo).failure, None);
}

#[test]
fn every_function_above_the_limit_is_found_even_with_a_warm_cache() {
    let folder = branched();
    let many = String::from_iter((0..70).map(|it| function(&format!("f{it}"), 6)));
    commit(folder.path(), "many", &[(b"b.py", &many)]);
    let cache = TempDir::new().unwrap();
    measure_with(json!({"repo": folder.path()}), 0, cache.path());
    for (mut fields, count) in [(json!({"max_commits": 1}), 70), (json!({}), 71)] {
        fields["repo"] = json!(folder.path());
        fields["fail_above"] = json!(5);
        let measured = measure_with(fields, 0, cache.path());
        assert_eq!(added(&measured).len(), count);
    }
}

#[test]
fn a_file_that_cannot_be_read_is_said_to_be_unchecked_and_its_fix_passes() {
    let folder = branched();
    let repo = folder.path();
    let broken = function("f", 9).replace("f()", "f(");
    commit(repo, "typo", &[(b"b.py", &broken)]);
    assert!(
        check(repo)
            .notes()
            .contains("not checked in full in 1 changed file, such as b.py")
    );
    commit(repo, "fix", &[(b"b.py", &function("f", 9))]);
    assert_eq!(added(&check(repo)), ["b.py f 9"]);
    let fix_alone = measure(json!({"repo": repo, "rev": "HEAD~1..", "fail_above": 5}));
    assert_eq!(fix_alone.failure, None);
}

#[test]
fn a_shallow_clone_that_lacks_the_base_is_refused() {
    let folder = branched();
    commit(folder.path(), "more", &[(b"b.py", &function("b", 2))]);
    let clone = TempDir::new().unwrap();
    let url = format!("file://{}", folder.path().display());
    git(clone.path(), &["clone", "--quiet", "--depth=1", &url, "."]);
    for mut fields in [json!({"max_commits": 1}), json!({"rev": "HEAD~1.."})] {
        fields["repo"] = json!(clone.path());
        fields["fail_above"] = json!(5);
        let fault = prepare(fields, clone.path()).err().unwrap();
        assert!(fault.contains("git fetch --unshallow"), "{fault}");
    }
}

#[test]
fn a_function_that_goes_away_does_not_excuse_a_worse_one_of_the_same_name() {
    let callback = |branches| format!("on((a) => {{\n{}}});\n", "if (a) b();\n".repeat(branches));
    let folder = branched();
    let repo = folder.path();
    commit(repo, "base", &[(b"a.js", &callback(8))]);
    commit(
        repo,
        "replace",
        &[
            (b"a.js", &callback(40)),
            (b"a.py", ""),
            (b"b.py", &function("old", 30)),
        ],
    );
    let measured = measure(json!({"repo": repo, "rev": "HEAD~1..", "fail_above": 5}));
    assert_eq!(added(&measured), ["a.js (anonymous) 41", "b.py old 30"]);
}
