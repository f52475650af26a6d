fn main() -> std::process::ExitCode {
    paceline::paceline_main()
}
