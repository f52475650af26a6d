//! The scheduler, for `cargo run` in this folder. The `cli` package installs the same program as `scheduler`.

#[global_allocator]
static ALLOCATOR: paceline_scheduler::Allocator = paceline_scheduler::Allocator;

fn main() -> std::process::ExitCode {
    paceline_scheduler::main()
}
