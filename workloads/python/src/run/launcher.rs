//! The command that starts an interpreter, and the check that it works.

use std::{
    env,
    ffi::OsString,
    path::{self, Path},
    process::{Command, Stdio},
};

use paceline_workload::WorkerSettings;

use super::messages::{PROTOCOL, SetUp};

/// The program and its arguments. They are run once here, so that a worker with a Python that
/// cannot serve it does not start.
pub fn checked_command(program: &Path, settings: &WorkerSettings) -> Result<Vec<OsString>, String> {
    // A virtual environment is known by the path of its link, so that is not followed.
    let program = if program.components().count() > 1 {
        path::absolute(program).map_err(|error| error.to_string())?
    } else {
        program.into()
    };
    let working_folder = env::current_dir().unwrap_or_default();
    let set_up = SetUp {
        protocol: PROTOCOL,
        on_success: &settings.on_success,
        on_failure: &settings.on_failure,
        folder: &working_folder.to_string_lossy(),
        wants_times: true,
    };
    let set_up = serde_json::to_string(&set_up).expect("plain data");
    let command = vec![
        program.into(),
        "-u".into(),
        "-m".into(),
        "paceline._interpreter".into(),
        set_up.into(),
    ];
    check(&command)?;
    Ok(command)
}

/// With the argument `check`, an interpreter compares the protocol, imports the hooks, and exits.
fn check(command: &[OsString]) -> Result<(), String> {
    let output = Command::new(&command[0])
        .args(&command[1..])
        .arg("check")
        .current_dir("/")
        .stdin(Stdio::null())
        .output()
        .map_err(|error| error.to_string())?;
    if output.status.success() {
        return Ok(());
    }
    let stderr = String::from_utf8_lossy(&output.stderr);
    let last_line = stderr.lines().last().unwrap_or_default();
    if last_line.contains("No module named 'paceline'") {
        return Err("it lacks the paceline package; install that with pip".into());
    }
    Err(last_line.into())
}
