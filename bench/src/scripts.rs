//! Runs the scripts that measure what Rust cannot: Python peers, and the page in a browser.

use std::process::{Command, Stdio};

use paceline_harness::Fleet;
use serde_json::Value;

/// `scripts/bench` makes it, and puts it first on the `PATH`.
pub const PYTHON: &str = "python";

/// A command for a script in `bench/peers`.
pub fn python_script(name: &str) -> Command {
    let mut command = Command::new(PYTHON);
    command.current_dir("bench/peers").arg(name);
    command
}

/// Lets a script use the fleet as the admin.
pub fn give_access(command: &mut Command, fleet: &Fleet) {
    command.env("PACELINE_URL", &fleet.urls);
    command.env("PACELINE_TOKEN", fleet.scheduler.token("admin").expose());
}

/// Runs a script that prints JSON.
pub fn json_from(command: &mut Command) -> Value {
    command.stderr(Stdio::inherit());
    let output = tokio::task::block_in_place(|| command.output()).expect("its interpreter");
    assert!(output.status.success(), "{command:?} failed");
    serde_json::from_slice(&output.stdout).expect("JSON")
}
