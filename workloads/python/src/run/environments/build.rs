//! Builds one environment. `paceline._environment.install` does the work, in a process of its own.

use std::{
    error::Error,
    io::{Seek, Write},
    os::fd::AsFd,
    path::Path,
    time::{Duration, Instant},
};

use paceline_usercode::{Excerpt, Exit, Pipe, Program, Supervisor, nameless_file};
use paceline_workload::ChunkRun;

use super::stored::Environment;
use crate::run::launch::Launch;

/// A build that takes longer is taken to hang.
pub const TIME_LIMIT: Duration = Duration::from_secs(2 * 3600);
const POLL_INTERVAL: Duration = Duration::from_millis(20);
const READ_BYTES: usize = 64 << 10;

/// Gives the published environment, or why there is none. It leaves nothing behind if it fails.
pub fn build(
    parent: &Path,
    key: &str,
    lines: &[String],
    installer: &Launch,
    run: &ChunkRun,
) -> Result<Environment, String> {
    let cannot_write = |error| format!("cannot write to {}: {error}", parent.display());
    let mut environment = Environment::create(parent, key).map_err(cannot_write)?;
    let built = match install(&environment.prefix(), lines, installer, run) {
        Ok(()) => environment.publish(key).map_err(cannot_write),
        Err(cause) => Err(cause.to_string()),
    };
    match built {
        Ok(()) => Ok(environment),
        Err(cause) => {
            environment.discard();
            Err(cause)
        }
    }
}

/// When this returns, the installer and all that it has started have ended.
fn install(
    prefix: &Path,
    lines: &[String],
    installer: &Launch,
    run: &ChunkRun,
) -> Result<(), Box<dyn Error>> {
    let folder = prefix.parent().expect("a build's folder");
    // The lines may hold passwords, and anyone on the machine can read a program's arguments.
    let mut input = nameless_file(folder)?;
    input.write_all(&serde_json::to_vec(lines)?)?;
    input.rewind()?;
    let output = Pipe::new().map_err(|error| error.message)?;
    let mut arguments = installer.command.clone();
    arguments.push(prefix.into());

    let mut supervisor = Supervisor::default();
    supervisor.start(&Program {
        arguments: &arguments,
        variables: &installer.variables,
        folder: Some(folder),
        stdin: Some(input.as_fd()),
        stdout: output.writer.as_fd(),
        stderr: output.writer.as_fd(),
        extra_files: &[],
    })?;

    let started = Instant::now();
    let mut printed = Excerpt::default();
    let mut buffer = vec![0; READ_BYTES];
    let exit = loop {
        let exit = supervisor.wait(&[output.reader.as_fd()], POLL_INTERVAL);
        output.drain(&mut buffer, |bytes| printed.push(bytes))?;
        if let Some(exit) = exit {
            break exit;
        }
        let has_timed_out = started.elapsed() > TIME_LIMIT;
        if run.is_stopped() || has_timed_out {
            supervisor.stop();
            let seconds = started.elapsed().as_secs();
            return Err(format!("the installer was stopped after {seconds} s\n{printed}").into());
        }
    };
    match (exit, printed.text()) {
        (Exit::Code(0), _) => Ok(()),
        _ if exit.stops(run) => Err("the chunk was stopped".into()),
        (Exit::Code(_), Some(text)) => Err(text.trim().into()),
        _ => Err(format!("the installer {exit}\n{printed}").trim().into()),
    }
}
