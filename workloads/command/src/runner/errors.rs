//! Why an execution of a command does not count, in words for the job's user.

use std::{io, path::Path, time::Duration};

use paceline_protocol::ChunkError;
use paceline_usercode::{StartError, run_blocking};
use rustix::io::Errno;

use super::arguments::Invocation;

// The exit codes that a shell gives for a program that it cannot start.
const NOT_EXECUTABLE: i32 = 126;
const NOT_FOUND: i32 = 127;

/// Why an execution does not count.
pub enum Interruption {
    /// The worker is leaving, or the lease is gone.
    Stopped,
    Failed(Box<ChunkError>),
}

impl From<Box<ChunkError>> for Interruption {
    fn from(error: Box<ChunkError>) -> Self {
        Self::Failed(error)
    }
}

impl From<ChunkError> for Interruption {
    fn from(error: ChunkError) -> Self {
        Self::Failed(Box::new(error))
    }
}

pub fn timed_out(invocation: &Invocation, timeout: Duration) -> Interruption {
    let name = invocation.name();
    let message = format!("{name} timed out after {timeout:.1?} (timeout_seconds)");
    ChunkError::item(message).into()
}

pub fn too_much_output(invocation: &Invocation, limit: u64) -> Interruption {
    let name = invocation.name();
    let message =
        format!("{name} gave more output than the limit of {limit} bytes; raise max_output_bytes");
    ChunkError::item(message).into()
}

pub fn cannot_keep_output(invocation: &Invocation, error: &io::Error) -> Interruption {
    let name = invocation.name();
    ChunkError::suspecting_worker(format!("cannot keep the output of {name}: {error}")).into()
}

pub fn may_have_cut_files(invocation: &Invocation) -> Interruption {
    let name = invocation.name();
    let message = format!("the worker's disk is full, so the files of {name} may be cut short");
    ChunkError::suspecting_worker(message).into()
}

pub fn killed_helpers_warning(invocation: &Invocation) -> String {
    format!(
        "processes that {} had started were still running after it had ended, and were killed; \
         have the command wait for them, as with the shell's `wait`",
        invocation.name()
    )
}

/// Explains why a command did not start in `cwd`.
pub async fn cannot_start(
    invocation: &Invocation,
    cwd: Option<&Path>,
    error: StartError,
) -> Interruption {
    let StartError::Program(error) = error else {
        return ChunkError::worker(error.to_string()).into();
    };
    let name = invocation.name();
    let folder = cwd.unwrap_or(Path::new(".")).to_owned();
    let path = folder.join(&invocation.arguments[0]);
    let look = move || (folder.join(".").is_dir(), path.is_file());
    let (can_enter_folder, file_exists) = run_blocking(look).await;
    // The system gives the same errors for the folder as for the program.
    if let Some(folder) = cwd.filter(|_| !can_enter_folder) {
        let message = format!("cannot run {name} in {}: {error}", folder.display());
        return ChunkError::suspecting_worker(message).into();
    }

    let errno = Errno::from_io_error(&error);
    let cause = match errno {
        Some(Errno::NOENT) if !file_exists => "there is no such program on this worker",
        Some(Errno::NOENT) if !name.contains('/') => {
            &format!("it is not on the PATH; write ./{name}")
        }
        Some(Errno::NOENT) => "the interpreter that it names is missing, or its lines end in CR LF",
        Some(Errno::NOEXEC) => "it is not a program for this machine; a script needs a #! line",
        Some(Errno::ACCESS) => "it is not executable",
        _ => &error.to_string(),
    };
    let exit_code = match errno {
        Some(Errno::NOENT) => NOT_FOUND,
        _ => NOT_EXECUTABLE,
    };
    let message = format!("cannot run {name}: {cause}");
    let failure = ChunkError {
        exit_code: Some(exit_code),
        stderr: Some(format!("{message}\n")),
        ..ChunkError::item(message)
    };
    failure.into()
}
