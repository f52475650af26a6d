//! Recognises the commands that need no shell, because starting one takes longer than most short commands.
//!
//! A command qualifies only if it is a list of literal words and the shell's part in it is certain.

use std::{
    collections::HashSet,
    env,
    ffi::{OsStr, OsString},
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::{Path, PathBuf},
};

use crate::{bytes::Bytes, shell::find_program, variables::function_name};

/// The keywords and built-in commands of bash and dash.
const SHELL_WORDS: &str = ". : [ alias bg bind break builtin caller case cd chdir command compgen \
    complete compopt continue coproc declare dirs disown do done echo elif else enable esac eval \
    exec exit export false fc fg fi for function getopts hash help history if in jobs kill let \
    local logout mapfile popd printf pushd pwd read readarray readonly return select set shift \
    shopt source suspend test then time times trap true type typeset ulimit umask unalias unset \
    until wait while";

/// With any of these variables set, a shell runs other code first or follows other rules.
const SHELL_SETTINGS: [&str; 6] = [
    "BASH_ENV",
    "BASHOPTS",
    "SHELLOPTS",
    "POSIXLY_CORRECT",
    "EXECIGNORE",
    "BASH_COMPAT",
];

#[derive(Debug, PartialEq)]
pub enum Shortcut {
    /// A built-in command that does nothing but print and exit.
    Known { stdout: Bytes, exit_code: i32 },
    /// A program that the shell would only find and become. The first word is its name.
    Program { path: PathBuf, words: Vec<Bytes> },
}

pub struct Shortcuts {
    is_bash: bool,
    functions: HashSet<Bytes>,
    /// The variables that the shell would set for a program.
    pub variables: Vec<(&'static str, OsString)>,
}

impl Shortcuts {
    /// Gives `None` if every command needs this shell.
    pub fn for_shell(shell: &Path) -> Option<Self> {
        let is_bash = shell.file_name()? == "bash";
        let real_shell = find_program(shell.as_os_str())?.canonicalize().ok()?;
        let is_known = is_bash || real_shell.file_name()? == "dash";
        if !is_known
            || SHELL_SETTINGS
                .iter()
                .any(|name| env::var_os(name).is_some())
        {
            return None;
        }
        let mut variables = vec![("PWD", current_folder()?.into())];
        if is_bash && env::var_os("SHLVL").is_none() {
            variables.push(("SHLVL", "0".into()));
        }
        let function = |(name, _): (OsString, _)| function_name(&name).map(Vec::from);
        Some(Self {
            is_bash,
            functions: env::vars_os().filter_map(function).collect(),
            variables,
        })
    }

    /// Whether the shell tells a program its own path in `$_`.
    pub fn sets_underscore(&self) -> bool {
        self.is_bash
    }

    pub fn find(&self, command: &[u8]) -> Option<Shortcut> {
        let words = literal_words(command)?;
        let (name, arguments) = words.split_first()?;
        if self.functions.contains(name) || name.iter().any(|byte| b"=%".contains(byte)) {
            return None;
        }
        let known = |stdout, exit_code| Some(Shortcut::Known { stdout, exit_code });
        let has_option = arguments.first().is_some_and(|word| word.starts_with(b"-"));
        // The `echo` of dash reads a backslash as an escape.
        let has_escape = !self.is_bash && command.contains(&b'\\');
        match &name[..] {
            b"true" | b":" if !has_option => known(Vec::new(), 0),
            b"false" if !has_option => known(Vec::new(), 1),
            b"echo" if !has_option && !has_escape => {
                known([&arguments.join(&b' ')[..], b"\n"].concat(), 0)
            }
            _ if SHELL_WORDS.split(' ').any(|word| word.as_bytes() == name) => None,
            _ => {
                let path = find_program(OsStr::from_bytes(name))?;
                Some(Shortcut::Program { path, words })
            }
        }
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

/// The words of a command in which a shell would expand nothing and see no operator.
pub fn literal_words(mut command: &[u8]) -> Option<Vec<Bytes>> {
    let mut words = Vec::new();
    let mut word: Option<Bytes> = None;
    while let [byte, rest @ ..] = command {
        command = rest;
        match byte {
            b' ' => words.extend(word.take()),
            b'\'' | b'"' => {
                let (quoted, after) = rest.split_at(memchr::memchr(*byte, rest)?);
                if *byte == b'"' && quoted.iter().any(|byte| b"$`\\".contains(byte)) {
                    return None;
                }
                word.get_or_insert_default().extend_from_slice(quoted);
                command = &after[1..];
            }
            _ if byte.is_ascii_alphanumeric() || b"-_.+/,:@%=".contains(byte) => {
                word.get_or_insert_default().push(*byte);
            }
            _ => return None,
        }
    }
    words.extend(word);
    Some(words)
}
