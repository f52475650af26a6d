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

pub fn git_command(folder: &Path) -> Command {
    let mut command = Command::new("git");
    command
        .current_dir(folder)
        .env("GIT_CONFIG_GLOBAL", "/dev/null")
        .env("GIT_CONFIG_NOSYSTEM", "1");
    command.args([
        "-c",
        "user.name=Test",
        "-c",
        "user.email=test@example.com",
        "-c",
        "init.defaultBranch=main",
        "-c",
        "maintenance.auto=false",
    ]);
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
    let (mut rng, mut sources) = (
        StdRng::seed_from_u64(1),
        BTreeMap::<u32, Vec<String>>::new(),
    );
    for commit in 0..commits {
        let (time, subject) = (1_500_000_000 + 3600 * commit, format!("Change {commit}"));
        let mut text = format!(
            "commit refs/heads/main\ncommitter Test <test@example.com> {time} +0000\ndata {}\n{subject}\n",
            subject.len()
        );
        for file in if commit == 0 {
            Vec::from_iter(0..files)
        } else {
            vec![rng.random_range(0..files)]
        } {
            let functions = sources.entry(file).or_insert_with(|| {
                (0..functions_in_a_file)
                    .map(|_| function(&mut rng))
                    .collect()
            });
            functions[rng.random_range(0..functions_in_a_file) as usize] = function(&mut rng);
            let source = functions.concat();
            text += &format!(
                "M 644 inline package{}/module{file}.py\ndata {}\n{source}\n",
                file % 7,
                source.len()
            );
        }
        stream.write_all(text.as_bytes()).expect("git to read on");
    }
    drop(stream);
    assert!(import.wait().expect("git").success());
}

fn function(rng: &mut StdRng) -> String {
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
