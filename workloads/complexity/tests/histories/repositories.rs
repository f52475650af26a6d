//! Makes the repositories that the tests measure.

use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt, path::Path};

use paceline_harness::repository::{git, git_command};
use tempfile::TempDir;

/// Writes each file, given as its path and its content, and commits everything.
pub fn commit(repo: &Path, subject: &str, files: &[(&[u8], &str)]) {
    for (name, content) in files {
        let path = repo.join(OsStr::from_bytes(name));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    git(repo, &["add", "."]);
    git(repo, &["commit", "-q", "--allow-empty", "-m", subject]);
}

pub fn new_repository() -> TempDir {
    let folder = TempDir::new().unwrap();
    git(folder.path(), &["init", "--quiet"]);
    folder
}

/// A Python function of this complexity, whose lines are like those of no other function.
pub fn function(name: &str, complexity: usize) -> String {
    let branches = (1..complexity).map(|number| format!("    if {name} == {number}: pass\n"));
    format!("def {name}():\n    pass\n{}", branches.collect::<String>())
}

/// Two roots, a merge, a link, a submodule, a copy, a rename, a broken file, and a name and a
/// subject that are not UTF-8.
pub fn awkward_repository() -> TempDir {
    let folder = TempDir::new().unwrap();
    let repo = folder.path();
    let branchy = "def g(a):\n    return 1 if a and a.b else 2\n";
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
    let rust = "fn h(a: bool) { if a {} }\n";
    commit(repo, "second root", &[(b"src/lib.rs", rust)]);
    git(repo, &["checkout", "--quiet", "main"]);
    let unrelated = "--allow-unrelated-histories";
    git(repo, &["merge", "--quiet", unrelated, "--no-edit", "other"]);

    git(repo, &["mv", "src/lib.rs", "src/main.rs"]);
    let class = "class A:\n    def f(self):\n        while self: pass\n";
    commit(repo, "fix", &[(b"a.py", class)]);

    let submodule = format!("160000,{},module.py", "1".repeat(40));
    git(repo, &["update-index", "--add", "--cacheinfo", &submodule]);
    let in_latin_1 = git_command(repo)
        .args(["-c", "i18n.commitEncoding=latin1", "commit", "-q", "-m"])
        .arg(OsStr::from_bytes(b"caf\xe9"))
        .status();
    assert!(in_latin_1.unwrap().success());
    folder
}
