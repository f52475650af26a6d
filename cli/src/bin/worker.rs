//! The `worker` program. It names only the worker's crate, so that it links nothing of the scheduler.

fn main() -> std::process::ExitCode {
    paceline_worker::main()
}
