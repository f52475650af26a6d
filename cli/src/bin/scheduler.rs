//! The `scheduler` program.

#[global_allocator]
static ALLOCATOR: paceline_scheduler::Allocator = paceline_scheduler::Allocator;

fn main() -> std::process::ExitCode {
    paceline_scheduler::main()
}
