//! Measures Paceline against its targets, each figure beside the release's. `scripts/bench` runs it.

mod baselines;
mod bench;
mod commands;
mod complexity;
mod engine;
mod fleets;
mod footprint;
mod history;
mod images;
mod joining;
mod kernels;
mod load;
mod measure;
mod page;
mod python;
mod queue;
mod recovery;
mod report;
mod scripts;
mod sharing;
mod sizing;
mod sleepers;
mod speed_up;
mod walks;

use std::path::PathBuf;

use clap::{Parser, ValueEnum};

use crate::{bench::Bench, report::Figure};

/// The load generator shares its cores with the scheduler, so it should take little of them.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Options {
    /// Which figures to measure [default: all]
    groups: Vec<Group>,
    /// Do not build and measure the release
    #[arg(long)]
    no_release: bool,
    /// The repository for `complexity` [default: a generated one] and for `history` [default: this one]
    #[arg(long, value_name = "DIR")]
    repo: Option<PathBuf>,
    /// What `long-items` and `peers` draw their fleets and work from
    #[arg(long, default_value_t = 4)]
    seed: u64,
    /// Where `speed-up` draws its plot
    #[arg(long, value_name = "SVG", default_value = "target/speed-up.svg")]
    plot: PathBuf,
    /// Which of the `python` figures to measure [default: all]
    #[arg(long = "part", value_name = "PART")]
    python_parts: Vec<python::Part>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Group {
    Sizing,
    LongItems,
    Peers,
    SpeedUp,
    Kernels,
    Complexity,
    History,
    Walk,
    SlowWalk,
    Command,
    Transfer,
    Python,
    Sharing,
    Queue,
    Load,
    Ceiling,
    Footprint,
    Engine,
    Recovery,
    Page,
}

#[tokio::main]
async fn main() {
    let mut options = Options::parse();
    if options.groups.is_empty() {
        options.groups = Group::value_variants().into();
    }
    for &group in &options.groups {
        // The engine is measured inside this program, which holds only today's.
        // The peers would only be measured twice.
        let is_only_of_today = matches!(group, Group::Engine | Group::Peers);
        let of_release = if options.no_release || is_only_of_today {
            Vec::new()
        } else {
            measure(Bench::of_release(), group, &options).await
        };
        let of_today = measure(Bench::of_today(), group, &options).await;
        let name = group.to_possible_value().expect("a name");
        report::print(name.get_name(), &of_today, &of_release);
    }
}

async fn measure(bench: Bench, group: Group, options: &Options) -> Vec<Figure> {
    match group {
        Group::Sizing => sizing::run(&bench).await,
        Group::LongItems => fleets::run_random(&bench, options.seed),
        Group::Peers => fleets::run_peers(&bench, options.seed),
        Group::SpeedUp => speed_up::run(&bench, &options.plot).await,
        Group::Kernels => kernels::run(&bench).await,
        Group::Complexity => complexity::run(&bench, options.repo.as_deref()).await,
        Group::History => history::run(&bench, options.repo.as_deref()).await,
        Group::Walk => walks::run(&bench).await,
        Group::SlowWalk => walks::run_slow(&bench).await,
        Group::Command => commands::run(&bench).await,
        Group::Transfer => fleets::run_transfers(&bench),
        Group::Python => python::run(&bench, &options.python_parts).await,
        Group::Sharing => sharing::run(&bench).await,
        Group::Queue => queue::run(&bench).await,
        Group::Load => load::run(&bench).await,
        Group::Ceiling => load::run_ceiling(&bench).await,
        Group::Footprint => footprint::run(&bench).await,
        Group::Engine => engine::run(&bench),
        Group::Recovery => recovery::run(&bench).await,
        Group::Page => page::run(&bench).await,
    }
    bench.into_figures()
}
