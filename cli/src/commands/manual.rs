//! `paceline manual`: man pages and shell completions, made from the flags themselves.

use std::{fs, path::PathBuf};

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;

use super::Paceline;
use paceline_scheduler::SchedulerArgs;
use paceline_worker::WorkerArgs;

/// Where each shell looks, under a `share` folder.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions"),
    (Shell::Zsh, "zsh/site-functions"),
    (Shell::Fish, "fish/vendor_completions.d"),
];

#[derive(clap::Args)]
pub struct Manual {
    /// A `share` folder, such as ~/.local/share
    #[arg(value_name = "DIR")]
    share: PathBuf,
}

impl Manual {
    pub fn run(self) -> anyhow::Result<()> {
        let folder =
            |name| fs::create_dir_all(self.share.join(name)).map(|()| self.share.join(name));
        let write = || {
            for mut program in [
                Paceline::command(),
                SchedulerArgs::command(),
                WorkerArgs::command(),
            ] {
                clap_mangen::generate_to(program.clone(), folder("man/man1")?)?;
                let name = program.get_name().to_owned();
                for (shell, place) in COMPLETIONS {
                    clap_complete::generate_to(shell, &mut program, &name, folder(place)?)?;
                }
            }
            std::io::Result::Ok(())
        };
        write().with_context(|| format!("cannot write under {}", self.share.display()))
    }
}

#[test]
fn every_command_is_consistent_and_has_an_example() {
    let mut commands = vec![
        Paceline::command(),
        SchedulerArgs::command(),
        WorkerArgs::command(),
    ];
    commands
        .iter()
        .for_each(|program| program.clone().debug_assert());
    while let Some(command) = commands.pop() {
        let help = command
            .get_after_help()
            .map(ToString::to_string)
            .unwrap_or_default();
        assert!(
            help.contains("Example"),
            "{} has no example",
            command.get_name()
        );
        commands.extend(command.get_subcommands().cloned());
    }
}
