//! What a command line asks for.

use std::{ffi::OsString, path::PathBuf, time::Duration};

use super::values::{Jobs, Timeout};
use crate::{
    bytes::{Bytes, is_space},
    halt::Halt,
};

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// The words of the command. There are none if each input line is a command.
    pub command: Vec<Bytes>,
    /// The full names of the options that were given.
    pub given: Vec<&'static str>,
    pub input: InputOptions,
    pub placeholders: PlaceholderOptions,
    pub batches: BatchOptions,
    pub pipe: PipeOptions,
    pub running: RunOptions,
    pub output: OutputOptions,
    pub files: FileOptions,
    /// Paceline's own options, each without its dashes and with its value.
    pub fleet: Vec<(String, OsString)>,
}

impl Options {
    /// Whether the option with this full name was given. That is all there is to know of most flags.
    pub fn has(&self, name: &str) -> bool {
        debug_assert!(super::names::is_full_name(name), "{name}");
        self.given.contains(&name)
    }

    /// Whether tasks get blocks of data on standard input, and no arguments.
    pub fn pipes(&self) -> bool {
        self.has("pipe") || self.has("pipe-part")
    }

    pub fn sends_or_returns_files(&self) -> bool {
        let files = &self.files;
        !(files.sent.is_empty() && files.returned.is_empty() && files.base.is_empty())
    }
}

/// One list of arguments.
#[derive(Clone, Debug, PartialEq)]
pub struct Source {
    pub values: SourceValues,
    /// Whether it moves in step with the source before it, as after `:::+`.
    pub is_linked: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub enum SourceValues {
    Words(Vec<Bytes>),
    /// `-` is standard input.
    File(PathBuf),
}

#[derive(Clone, Debug, Default)]
pub struct InputOptions {
    /// With none, the arguments come from standard input.
    pub sources: Vec<Source>,
    pub word_separator: Option<Bytes>,
    pub file_separator: Option<Bytes>,
    /// What ends an argument, if not a line end. If it is empty, blank lines do.
    pub delimiter: Option<Bytes>,
    /// The argument at which a source ends.
    pub end_marker: Option<Bytes>,
    pub column_separator: Option<Bytes>,
    pub header: Option<Bytes>,
    pub trim: Option<Trim>,
    /// The number of tasks, as the user has promised it.
    pub total: Option<u64>,
}

/// The ends of an argument that lose their white space.
#[derive(Clone, Copy, Debug, Default)]
pub struct Trim {
    pub start: bool,
    pub end: bool,
}

impl InputOptions {
    /// `--colsep` trims both ends, unless `--trim` says otherwise.
    pub fn trim(&self) -> Trim {
        let has_columns = self.column_separator.is_some();
        self.trim.unwrap_or(Trim {
            start: has_columns,
            end: has_columns,
        })
    }
}

impl Trim {
    pub fn apply(self, mut argument: &[u8]) -> &[u8] {
        while let [first, rest @ ..] = argument
            && self.start
            && is_space(*first)
        {
            argument = rest;
        }
        while let [rest @ .., last] = argument
            && self.end
            && is_space(*last)
        {
            argument = rest;
        }
        argument
    }
}

#[derive(Clone, Debug, Default)]
pub struct PlaceholderOptions {
    /// Each usual spelling, such as `{}`, with the spelling that replaces it.
    pub renamed: Vec<(&'static str, Bytes)>,
}

impl PlaceholderOptions {
    /// How this run spells the placeholder whose usual spelling is given.
    pub fn spelling(&self, usual: &'static str) -> &[u8] {
        let renamed = self.renamed.iter().find(|(old, _)| *old == usual);
        renamed.map_or(usual.as_bytes(), |(_, new)| new)
    }
}

/// How many input lines one command takes.
#[derive(Clone, Debug, Default)]
pub struct BatchOptions {
    /// `-n`
    pub most_arguments: Option<usize>,
    /// `-N`
    pub most_numbered_arguments: Option<usize>,
    /// `-L`
    pub most_lines: Option<usize>,
    /// `-s`
    pub length_limit: Option<usize>,
}

impl BatchOptions {
    /// What `-N` or `-n` says.
    pub fn most_records(&self) -> Option<usize> {
        self.most_numbered_arguments.or(self.most_arguments)
    }

    /// What `-N`, `-n` or `-L` says. With 0, a command takes one line and does not show it.
    pub fn batch_size(&self) -> Option<usize> {
        self.most_records().or(self.most_lines)
    }
}

#[derive(Clone, Debug, Default)]
pub struct PipeOptions {
    pub block: Option<Block>,
    pub record_start: Option<Bytes>,
    pub record_end: Option<Bytes>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Block {
    Bytes(u64),
    /// The files are cut into this many parts for each job slot.
    PerSlot(u64),
}

#[derive(Clone, Debug, Default)]
pub struct RunOptions {
    pub jobs: Option<Jobs>,
    pub halt: Option<Halt>,
    pub attempts: Option<u32>,
    pub timeout: Option<Timeout>,
    pub delay: Option<Duration>,
    /// Whether the delay grows after a failure and shrinks after a success.
    pub delay_adapts: bool,
    pub free_memory_bytes: Option<u64>,
    /// What `--env` names.
    pub variables: Vec<Bytes>,
    pub folder: Option<Bytes>,
    pub temporary_folder: Option<PathBuf>,
}

impl RunOptions {
    pub fn temporary_folder(&self) -> PathBuf {
        self.temporary_folder
            .clone()
            .unwrap_or_else(std::env::temp_dir)
    }

    /// Whether `--workdir ...` asks for a new folder for the tasks.
    pub fn wants_new_folder(&self) -> bool {
        self.folder.as_deref() == Some(b"...")
    }
}

#[derive(Clone, Debug, Default)]
pub struct OutputOptions {
    pub keeps_order: bool,
    /// Whether each command is printed before its output.
    pub shows_commands: bool,
    pub tag: Option<Bytes>,
    pub job_log: Option<Bytes>,
    pub results: Option<Bytes>,
}

/// The files that go to workers and come back. All but `base` may have placeholders.
#[derive(Clone, Debug, Default)]
pub struct FileOptions {
    pub sent: Vec<Bytes>,
    pub returned: Vec<Bytes>,
    pub base: Vec<PathBuf>,
}
