//! The body of every `main`: parse the flags, run on Tokio, and exit.

use std::process::ExitCode;

use crate::{exit, flags};

/// Tokio's threads only handle requests, so even a machine with hundreds of cores needs few of them.
const MAX_RUNTIME_THREADS: usize = 16;
/// Threads for blocking calls start on demand, and end when they have been idle for ten seconds.
const MAX_BLOCKING_THREADS: usize = 1024;

/// Parses the program's flags, passes them to `run`, and reports the error if there is one.
pub fn run_program<Flags: clap::Parser>(
    run: impl AsyncFnOnce(Flags) -> anyhow::Result<()>,
) -> ExitCode {
    paceline_system::prepare_process();
    let outcome = flags::parse().and_then(|flags| block_on(run(flags)));
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => exit::report(&error),
    }
}

fn block_on(program: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cores.min(MAX_RUNTIME_THREADS))
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(program);
    // A blocking call that never returns, such as a read of standard input, must not delay the exit.
    runtime.shutdown_background();
    outcome
}
