//! `paceline manual`: man pages and shell completions, made from the flags themselves.

use std::{fs, io, path::PathBuf};

use anyhow::Context;
use clap_complete::Shell;

/// Where each shell looks, under a `share` folder.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions"),
    (Shell::Zsh, "zsh/site-functions"),
    (Shell::Fish, "fish/vendor_completions.d"),
];

#[derive(clap::Args)]
pub struct ManualArgs {
    /// A `share` folder, such as ~/.local/share
    #[arg(value_name = "DIR")]
    share: PathBuf,
}

impl ManualArgs {
    pub fn run(self, programs: impl IntoIterator<Item = clap::Command>) -> anyhow::Result<()> {
        for program in programs {
            self.write(program)
                .with_context(|| format!("cannot write under {}", self.share.display()))?;
        }
        Ok(())
    }

    fn write(&self, mut program: clap::Command) -> io::Result<()> {
        clap_mangen::generate_to(program.clone(), self.create_folder("man/man1")?)?;
        let name = program.get_name().to_owned();
        for (shell, folder) in COMPLETIONS {
            clap_complete::generate_to(shell, &mut program, &name, self.create_folder(folder)?)?;
        }
        Ok(())
    }

    fn create_folder(&self, name: &str) -> io::Result<PathBuf> {
        let folder = self.share.join(name);
        fs::create_dir_all(&folder)?;
        Ok(folder)
    }
}
