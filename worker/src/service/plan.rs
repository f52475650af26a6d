//! A service, and the steps that install or remove it.

use std::{
    fs::{self, OpenOptions},
    io::{self, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::{Path, PathBuf},
    process::{Command, Stdio},
    thread,
    time::Duration,
};

use anyhow::{Context, bail};
use paceline_program::shell_join;

/// A service's definition has this in a comment. One without it is someone else's, and is not touched.
pub const MARK: &str = "Written by `worker service install`";

const PAUSE: Duration = Duration::from_secs(1);
const MOST_TRIES: u32 = 25;

/// Whose service it is.
#[derive(Clone, Copy, PartialEq)]
pub enum Scope {
    User,
    System,
}

/// What a service manager needs to know.
pub struct Service {
    pub scope: Scope,
    pub home: PathBuf,
    /// The folder for the service's own copy of the program.
    pub program_folder: PathBuf,
    /// The folder for its token and its authority.
    pub secrets_folder: PathBuf,
    /// For a system's service: the account that it runs as, if not a throwaway one.
    pub account: Option<String>,
    /// The program and its arguments, but for the token.
    pub command: Vec<String>,
    /// The `PATH` that its commands get.
    pub path_variable: Option<String>,
    pub is_polite: bool,
}

/// What one service manager needs done.
pub struct Manager {
    /// The file that defines the service.
    pub definition_path: fn(&Service) -> PathBuf,
    /// A step that fails unless the manager answers.
    pub check: fn(&Service) -> Step,
    pub install: fn(&Service) -> Vec<Step>,
    pub remove: fn(&Service) -> Vec<Step>,
    pub log_command: fn(&Service) -> String,
}

pub enum Step {
    Write(NewFile),
    Remove(PathBuf),
    Run(Vec<String>),
    /// A command that is repeated for a while, until it succeeds.
    Repeat(Vec<String>),
    /// Gives the worker time to fail, if it is going to.
    Wait,
    /// A command whose failure is no error. The text, if there is one, then says what that means.
    Try(Vec<String>, Option<String>),
}

pub struct NewFile {
    pub path: PathBuf,
    pub content: Vec<u8>,
    pub mode: u32,
    /// Whether a dry run prints the content.
    pub is_shown: bool,
}

impl Service {
    pub fn token_file(&self) -> PathBuf {
        self.secrets_folder.join("token")
    }
}

impl Step {
    pub fn run(words: &[&str]) -> Self {
        Self::Run(owned(words))
    }

    pub fn repeat(words: &[&str]) -> Self {
        Self::Repeat(owned(words))
    }

    pub fn attempt(words: &[&str], warning: Option<String>) -> Self {
        Self::Try(owned(words), warning)
    }

    pub fn write_definition(path: PathBuf, text: String) -> Self {
        Self::Write(NewFile {
            path,
            content: text.into(),
            mode: 0o644,
            is_shown: true,
        })
    }

    /// For a dry run.
    pub fn describe(&self) -> String {
        match self {
            Self::Write(file) if file.is_shown => {
                let text = String::from_utf8_lossy(&file.content);
                format!("write {}:\n{text}", file.path.display())
            }
            Self::Write(file) => format!("write {}, mode {:o}", file.path.display(), file.mode),
            Self::Remove(path) => format!("remove {}", path.display()),
            Self::Run(words) | Self::Repeat(words) | Self::Try(words, _) => {
                format!("run {}", shell_join(words))
            }
            Self::Wait => format!("wait {} s", PAUSE.as_secs()),
        }
    }

    pub fn carry_out(&self) -> anyhow::Result<()> {
        match self {
            Self::Write(file) => {
                write(file).with_context(|| format!("cannot write {}", file.path.display()))
            }
            Self::Remove(path) => {
                remove(path).with_context(|| format!("cannot remove {}", path.display()))
            }
            Self::Run(words) => run(words),
            Self::Repeat(words) => {
                for _ in 1..MOST_TRIES {
                    if run(words).is_ok() {
                        return Ok(());
                    }
                    thread::sleep(PAUSE);
                }
                run(words)
            }
            Self::Wait => {
                thread::sleep(PAUSE);
                Ok(())
            }
            Self::Try(words, warning) => {
                if let (Err(error), Some(warning)) = (run(words), warning) {
                    tracing::warn!("{warning} ({error:#})");
                }
                Ok(())
            }
        }
    }
}

fn owned(words: &[&str]) -> Vec<String> {
    words.iter().map(|&word| word.into()).collect()
}

/// The file is replaced in one step, since a program that runs cannot be written to.
fn write(file: &NewFile) -> io::Result<()> {
    let folder = file.path.parent().expect("a file in a folder");
    if !folder.exists() {
        fs::create_dir_all(folder)?;
        // The service's account must get in, whatever the umask is.
        fs::set_permissions(folder, fs::Permissions::from_mode(0o755))?;
    }
    let partial = file.path.with_added_extension("partial");
    remove(&partial)?;
    let mut options = OpenOptions::new();
    let mut opened = options
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&partial)?;
    opened.write_all(&file.content)?;
    opened.set_permissions(fs::Permissions::from_mode(file.mode))?;
    opened.sync_all()?;
    fs::rename(partial, &file.path)
}

fn remove(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return fs::remove_dir_all(path);
    }
    match fs::remove_file(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

fn run(words: &[String]) -> anyhow::Result<()> {
    let mut command = Command::new(&words[0]);
    let output = command.args(&words[1..]).stdin(Stdio::null()).output();
    let output = output.with_context(|| format!("cannot run {}", words[0]))?;
    if !output.status.success() {
        let printed = [output.stderr, output.stdout].concat();
        let message = String::from_utf8_lossy(&printed);
        bail!("`{}` failed: {}", shell_join(words), message.trim());
    }
    Ok(())
}
