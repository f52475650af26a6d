//! Runs the same lines with both programs, and fails if anything differs.

use std::process::Output;

use crate::shell::{Sandbox, Target};

const MOST_DIFFERENCES_SHOWN: usize = 20;

/// What must be the same for both programs.
#[derive(Debug, PartialEq)]
struct Seen {
    exit_code: Option<i32>,
    stdout: String,
    /// It lacks the programs' own messages, whose words differ.
    stderr: String,
}

impl Seen {
    fn of(output: &Output) -> Self {
        let is_message = |line: &[u8]| {
            line.starts_with(b"parallel: ") || line.starts_with(b"paceline parallel: ")
        };
        let lines = output.stderr.split_inclusive(|byte| *byte == b'\n');
        let stderr: Vec<_> = lines.filter(|line| !is_message(line)).collect();
        Self {
            exit_code: output.status.code(),
            stdout: output.stdout.escape_ascii().to_string(),
            stderr: stderr.concat().escape_ascii().to_string(),
        }
    }

    fn shown(&self) -> String {
        let Self {
            exit_code,
            stdout,
            stderr,
        } = self;
        format!("exit code {exit_code:?}, stdout {stdout:.1500}, stderr {stderr:.500}")
    }
}

pub fn assert_same_as_gnu(lines: impl IntoIterator<Item = String>, target: &Target) {
    let sandbox = Sandbox::new();
    let mut differences = Vec::new();
    for line in lines {
        let gnu = Seen::of(&sandbox.run_gnu(line.as_bytes()));
        let output = sandbox.run_ours(line.as_bytes(), target);
        let ours = Seen::of(&output);
        if ours != gnu {
            let said = String::from_utf8_lossy(&output.stderr);
            let gnu = gnu.shown();
            let ours = ours.shown();
            differences.push(format!("$ {line}\nGNU:  {gnu}\nours: {ours}\n{said:.500}"));
        }
    }
    let count = differences.len();
    differences.truncate(MOST_DIFFERENCES_SHOWN);
    assert!(
        count == 0,
        "{count} lines differ:\n\n{}",
        differences.join("\n")
    );
}
