//! Paceline's three programs: `paceline`, `scheduler` and `worker`.

mod commands;
mod connection;
mod document;
mod flags;
mod job_flags;
mod logging;
mod print;
mod services;
mod signals;

use std::{io, process::ExitCode};

use paceline_protocol::Code;

/// The person asked for something that cannot be meant. The exit code is 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Misuse(String);

/// The program ends with this code, and has said all that there is to say.
#[derive(Debug, thiserror::Error)]
#[error("exit code {0}")]
struct Exit(u8);

pub fn paceline_main() -> ExitCode {
    main(commands::Paceline::run)
}

pub fn scheduler_main() -> ExitCode {
    main(services::SchedulerProgram::run)
}

pub fn worker_main() -> ExitCode {
    main(services::WorkerProgram::run)
}

fn main<P: clap::Parser>(run: impl AsyncFnOnce(P) -> anyhow::Result<()>) -> ExitCode {
    paceline_workloads::run_helper_if_asked();
    let Err(error) = flags::parse().and_then(|program| block_on(run(program))) else {
        return ExitCode::SUCCESS;
    };
    if let Some(Exit(code)) = error.downcast_ref() {
        return ExitCode::from(*code);
    }
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        // As a program that SIGPIPE has ended.
        return ExitCode::from(141);
    }
    print::note(format_args!("error: {error:#}"));
    let refusal = error.downcast_ref::<paceline_client::Error>();
    let is_misuse = error.is::<Misuse>()
        || matches!(refusal, Some(paceline_client::Error::SetUp(_)))
        || matches!(
            refusal.and_then(|it| it.code()),
            Some(Code::InvalidInput | Code::MalformedBody | Code::TooLarge)
        );
    ExitCode::from(if is_misuse { 2 } else { 1 })
}

fn block_on(program: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    // A machine with many cores has them for its slots; requests need few.
    let threads = std::thread::available_parallelism()
        .map_or(1, usize::from)
        .min(16);
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder
        .worker_threads(threads)
        .max_blocking_threads(1024)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(program);
    runtime.shutdown_background();
    outcome
}

fn misuse(cause: impl std::fmt::Display) -> anyhow::Error {
    Misuse(cause.to_string()).into()
}
