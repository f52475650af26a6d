//! A worker, for `cargo run` in this folder. The `cli` package installs the same program as `worker`.

fn main() -> std::process::ExitCode {
    paceline_worker::main()
}
