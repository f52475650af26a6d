//! Measures Paceline against its targets, each figure beside its baseline. `scripts/bench` runs it.

mod commands;
mod complexity;
mod engine;
mod kernels;
mod load;
mod measure;
mod peers;
mod recovery;
mod report;
mod sharing;
mod sizing;
mod sleeper;
mod speed_up;
mod walks;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

/// The load generator shares its cores with the scheduler, so it should take little of them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Options {
    /// Which figures to measure [default: all]
    groups: Vec<Group>,
    /// The repository for `complexity` [default: a generated one]
    #[arg(long, value_name = "DIR")]
    repo: Option<PathBuf>,
    /// Where `speed-up` draws its plot
    #[arg(long, value_name = "SVG", default_value = "target/speed-up.svg")]
    plot: PathBuf,
}

#[derive(Clone, Copy, ValueEnum)]
enum Group {
    Sizing,
    SpeedUp,
    Kernels,
    Complexity,
    Walk,
    SlowWalk,
    Command,
    Sharing,
    Python,
    Load,
    Engine,
    Recovery,
    Page,
}

#[tokio::main]
async fn main() {
    let Options { groups, repo, plot } = Options::parse();
    for group in if groups.is_empty() {
        Group::value_variants()
    } else {
        &groups
    } {
        report::heading(group.to_possible_value().expect("a name").get_name());
        match group {
            Group::Sizing => sizing::run().await,
            Group::SpeedUp => speed_up::run(&plot).await,
            Group::Kernels => kernels::run().await,
            Group::Complexity => complexity::run(repo.clone()).await,
            Group::Walk => walks::run().await,
            Group::SlowWalk => walks::run_slow().await,
            Group::Command => commands::run().await,
            Group::Sharing => sharing::run().await,
            Group::Python => peers::python().await,
            Group::Load => load::run().await,
            Group::Engine => engine::run(),
            Group::Recovery => recovery::run().await,
            Group::Page => peers::page().await,
        }
    }
}
