fn main() -> std::process::ExitCode {
    paceline::scheduler_main()
}
