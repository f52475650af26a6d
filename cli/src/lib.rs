//! The `paceline` program, which is the command line of a fleet and can also be its scheduler and worker.

mod commands;
mod connection;
mod job_flags;
mod local_fleet;
mod print;
mod returned;
mod sending;

use std::process::ExitCode;

pub fn main() -> ExitCode {
    paceline_workloads::run_helper_if_asked();
    paceline_program::run_program(commands::Paceline::run)
}
