//! What the release tests share: the recorded files, and a scheduler that suits a replay.

use std::path::{Path, PathBuf};

use paceline_harness::{Fleet, Postgres, Programs};
use tempfile::TempDir;

/// With these, nothing times out or expires, however old the recording or slow the machine is.
const TIMELESS: &[&str] = &[
    "--lease-seconds=600",
    "--retention-seconds=1e9",
    "--stall-seconds=1e9",
];

/// A file or folder of the release's recording.
pub fn recorded(name: &str) -> PathBuf {
    let releases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases");
    releases.join("5a68de4").join(name)
}

pub fn recorded_text(name: &str) -> String {
    std::fs::read_to_string(recorded(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

/// Today's programs.
pub fn programs() -> Programs {
    Programs::beside(env!("CARGO_BIN_EXE_paceline"))
}

/// Starts today's scheduler on PostgreSQL if one is given, and otherwise on the folder's `data`.
pub async fn start_fleet(folder: TempDir, postgres: Option<&Postgres>) -> Fleet {
    let database = postgres.map(|postgres| format!("--database={}", postgres.url()));
    let mut flags = TIMELESS.to_vec();
    if let Some(database) = &database {
        flags.push(database);
    }
    Fleet::start_in(programs(), folder, &flags).await
}

#[track_caller]
pub fn assert_none(breaks: &[String]) {
    assert!(
        breaks.is_empty(),
        "this differs from the release:\n{}",
        breaks.join("\n")
    );
}

/// Asserts that a comparison found something, and that the first thing has this text.
#[track_caller]
pub fn assert_noticed(breaks: &[String], text: &str) {
    let is_noticed = breaks.first().is_some_and(|first| first.contains(text));
    assert!(is_noticed, "expected {text:?}, and found {breaks:#?}");
}
