fn main() -> std::process::ExitCode {
    paceline::worker_main()
}
