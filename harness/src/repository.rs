//! Git repositories with made-up histories.

use std::{
    collections::BTreeMap,
    io::Write,
    path::Path,
    process::{Command, Stdio},
};

use rand::{RngExt, SeedableRng, rngs::StdRng};

/// Runs git with none of this machine's settings, and gives what it printed.
pub fn git(folder: &Path, arguments: &[&str]) -> String {
    let output = git_command(folder).args(arguments).output().expect("git");
    assert!(
        output.status.success(),
        "git {arguments:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8_lossy(&output.stdout).trim().into()
}

/// A git command that runs in this folder, with none of this machine's settings.
pub fn git_command(folder: &Path) -> Command {
    let mut command = Command::new("git");
    command
        .current_dir(folder)
        .env("GIT_CONFIG_GLOBAL", "/dev/null")
        .env("GIT_CONFIG_NOSYSTEM", "1");
    for setting in [
        "user.name=Test",
        "user.email=test@example.com",
        "init.defaultBranch=main",
        "maintenance.auto=false",
    ] {
        command.args(["-c", setting]);
    }
    command
}

/// A Python project of this many files, in which each later commit changes one function.
pub fn generate(folder: &Path, commits: u32, files: u32, functions_in_a_file: u32) {
    std::fs::create_dir_all(folder).expect("a folder");
    git(folder, &["init", "--quiet"]);
    let mut import = git_command(folder)
        .args(["fast-import", "--quiet"])
        .stdin(Stdio::piped())
        .spawn()
        .expect("git");
    let mut stream = std::io::BufWriter::new(import.stdin.take().expect("a pipe"));
    let mut rng = StdRng::seed_from_u64(1);
    let mut functions_by_file = BTreeMap::<u32, Vec<String>>::new();
    for commit in 0..commits {
        let changed_files = if commit == 0 {
            Vec::from_iter(0..files)
        } else {
            vec![rng.random_range(0..files)]
        };
        let mut text = commit_header(commit);
        for file in changed_files {
            let functions = functions_by_file.entry(file).or_default();
            functions.resize_with(functions_in_a_file as usize, || random_function(&mut rng));
            let new_function = random_function(&mut rng);
            let position = rng.random_range(0..functions_in_a_file);
            functions[position as usize] = new_function;
            text += &file_change(file, &functions.concat());
        }
        stream.write_all(text.as_bytes()).expect("git to read on");
    }
    drop(stream);
    assert!(import.wait().expect("git").success());
}

/// Starts a commit in the language of `git fast-import`. The commits are an hour apart.
fn commit_header(number: u32) -> String {
    let time = 1_500_000_000 + 3600 * number;
    let subject = format!("Change {number}");
    let length = subject.len();
    format!(
        "commit refs/heads/main\ncommitter Test <test@example.com> {time} +0000\ndata {length}\n{subject}\n"
    )
}

/// Sets a file's content in the language of `git fast-import`. The files are spread over seven folders.
fn file_change(file: u32, source: &str) -> String {
    let package = file % 7;
    let length = source.len();
    format!("M 644 inline package{package}/module{file}.py\ndata {length}\n{source}\n")
}

/// A Python function with one to six statements that branch.
fn random_function(rng: &mut StdRng) -> String {
    let mut text = format!(
        "def step_{}(items, limit=10):\n    \"\"\"Works through the items.\"\"\"\n    total = 0\n",
        rng.random::<u32>()
    );
    for _ in 0..rng.random_range(1..7) {
        let number = rng.random_range(0..1000);
        text += &match rng.random_range(0..4) {
            0 => format!("    if total > {number} and limit:\n        total -= limit\n"),
            1 => format!("    for item in items:\n        total += item.weight * {number}\n"),
            2 => format!("    total += sum(x for x in items if x != {number})\n"),
            _ => {
                format!(
                    "    try:\n        total //= items[{number}]\n    except IndexError:\n        pass\n"
                )
            }
        };
    }
    text + "    return total\n\n\n"
}
