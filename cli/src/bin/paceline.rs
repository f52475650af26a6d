//! The `paceline` program. It has the allocator of `scheduler`, because `paceline up` is a scheduler too.

#[global_allocator]
static ALLOCATOR: paceline_scheduler::Allocator = paceline_scheduler::Allocator;

fn main() -> std::process::ExitCode {
    paceline::main()
}
