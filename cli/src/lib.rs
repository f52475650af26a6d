//! The `paceline` program, which is the command line of a fleet and can also be its scheduler and worker.

mod commands;
mod connection;
mod job_flags;
mod local_fleet;
mod parallel;
mod print;
mod returned;
mod scale;
mod sending;
mod short_id;
mod temporary;
mod whole_file;
mod worker_access;

use std::process::ExitCode;

pub fn main() -> ExitCode {
    paceline_workloads::run_helper_if_asked();
    // That command reads its words as GNU parallel does, and needs no runtime unless it finds a fleet.
    let mut arguments = std::env::args_os().skip(1);
    if arguments
        .next()
        .is_some_and(|command| command == "parallel")
    {
        paceline_system::prepare_process();
        return paceline_parallel::main(arguments.collect(), &parallel::connect);
    }
    paceline_program::run_program(commands::Paceline::run)
}
