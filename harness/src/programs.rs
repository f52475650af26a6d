//! Finds Paceline's programs, and runs them apart from this machine's settings.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

/// The folder that holds `scheduler`, `worker` and `paceline`.
#[derive(Clone)]
pub struct Programs(pub PathBuf);

impl Programs {
    /// The programs in the same folder as this one.
    pub fn beside(program: impl AsRef<Path>) -> Self {
        Self(program.as_ref().parent().expect("a folder").into())
    }

    /// A command that inherits no `PACELINE_`, `PG` or `AWS_` variable, and no proxy.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.0.join(program));
        for (name, _) in std::env::vars_os() {
            let text = name.to_string_lossy();
            let is_setting = ["PACELINE_", "PG", "AWS_"]
                .iter()
                .any(|it| text.starts_with(it));
            if is_setting || text.to_lowercase().ends_with("_proxy") {
                command.env_remove(name);
            }
        }
        command
    }
}
