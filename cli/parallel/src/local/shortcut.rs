//! Starts the program of a plain line as its shell would, without starting that shell.

use std::{
    env,
    ffi::OsString,
    os::unix::{fs::MetadataExt, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
};

use paceline_usercode::plain_lines::PlainLines;

use crate::shell::find_program;

pub struct Shortcuts {
    plain_lines: PlainLines,
    /// The variables that the shell would set for a program.
    variables: Vec<(&'static str, OsString)>,
}

impl Shortcuts {
    /// Gives `None` if every command needs this shell.
    pub fn for_shell(shell: &Path) -> Option<Self> {
        let names = env::vars_os().map(|(name, _)| name);
        let plain_lines = PlainLines::new(&find_program(shell.as_os_str())?, names)?;
        let mut variables = vec![("PWD", current_folder()?.into())];
        if plain_lines.is_bash && env::var_os("SHLVL").is_none() {
            variables.push(("SHLVL", "0".into()));
        }
        Some(Self {
            plain_lines,
            variables,
        })
    }

    /// Gives `None` if the line needs its shell.
    pub fn program(&self, line: &[u8]) -> Option<Command> {
        let words = self.plain_lines.arguments(line)?;
        let (name, arguments) = words.split_first()?;
        let path = find_program(name)?;
        let mut program = Command::new(&path);
        program.arg0(name).args(arguments);
        program.envs(self.variables.iter().cloned());
        if self.plain_lines.is_bash {
            program.env("_", path);
        }
        Some(program)
    }
}

/// A shell keeps `$PWD` if it leads to the current folder, even through links.
fn current_folder() -> Option<PathBuf> {
    let identity = |path: &Path| path.metadata().map(|found| (found.dev(), found.ino())).ok();
    let real = env::current_dir().ok()?;
    let inherited = env::var_os("PWD").map(PathBuf::from);
    let inherited =
        inherited.filter(|path| path.is_absolute() && identity(path) == identity(&real));
    Some(inherited.unwrap_or(real))
}
