//! Writes the job log, and reads it to resume a run.

use std::{
    collections::{BTreeMap, HashSet},
    fs::File,
    io::{self, BufRead, BufReader, Write},
    os::{fd::AsFd, unix::fs::FileExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, bail};

use super::report::{COLUMNS, Label, Outcome};
use crate::{
    bytes::{Bytes, replace, to_path},
    messages::shortened,
    options::Options,
};

const TIME_WIDTH: usize = 10;

fn path_of(name: &[u8]) -> PathBuf {
    to_path(name.strip_prefix(b"+").unwrap_or(name))
}

fn resumes(options: &Options) -> bool {
    let names = ["resume", "resume-failed", "retry-failed"];
    names.iter().any(|name| options.has(name))
}

/// Opens a file that records go to. `-` is standard output.
pub fn create_or_stdout(path: &Path) -> io::Result<File> {
    if path == Path::new("-") {
        return Ok(io::stdout().as_fd().try_clone_to_owned()?.into());
    }
    File::create(path)
}

pub struct JobLog {
    path: PathBuf,
    file: File,
}

impl JobLog {
    pub fn open(name: &[u8], options: &Options) -> anyhow::Result<Self> {
        let path = path_of(name);
        let has_earlier_lines = path.metadata().is_ok_and(|file| file.len() > 0);
        let file = if name.starts_with(b"+") || (resumes(options) && has_earlier_lines) {
            open_to_append(&path)
        } else {
            create_with_header(&path)
        };
        let file = file.with_context(|| cannot_write(&path))?;
        Ok(Self { path, file })
    }

    pub fn write(&mut self, label: &Label, outcome: &Outcome) -> anyhow::Result<()> {
        let fields = outcome.fields(label, TIME_WIDTH).join(&b'\t');
        // A command cannot have a NUL byte, so that stands for a line end.
        let mut line = replace(&fields, b"\n", b"\0");
        line.push(b'\n');
        let written = self.file.write_all(&line);
        written.with_context(|| cannot_write(&self.path))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write the job log {}", path.display())
}

fn create_with_header(path: &Path) -> io::Result<File> {
    let mut file = create_or_stdout(path)?;
    file.write_all(format!("{}\n", COLUMNS.join("\t")).as_bytes())?;
    Ok(file)
}

/// A run that was killed may have left half a line, which the next line must not continue.
fn open_to_append(path: &Path) -> io::Result<File> {
    let mut file = File::options()
        .read(true)
        .append(true)
        .create(true)
        .open(path)?;
    let mut last = [b'\n'];
    if let Some(offset) = file.metadata()?.len().checked_sub(1) {
        file.read_exact_at(&mut last, offset)?;
    }
    if last != [b'\n'] {
        file.write_all(b"\n")?;
    }
    Ok(file)
}

/// What earlier runs have done.
#[derive(Debug, Default)]
pub struct History {
    /// The numbers of the tasks that need not run again.
    pub done: HashSet<u64>,
    /// The command of each task whose last run failed.
    pub failed: BTreeMap<u64, Bytes>,
}

impl History {
    /// It is empty unless the run resumes from a job log.
    pub fn read(options: &Options) -> anyhow::Result<Self> {
        let Some(name) = options.output.job_log.as_ref().filter(|_| resumes(options)) else {
            return Ok(Self::default());
        };
        let path = path_of(name);
        if !path.exists() && !options.has("retry-failed") {
            return Ok(Self::default());
        }
        let repeats_failures = options.has("resume-failed") || options.has("retry-failed");
        let file = File::open(&path).map_err(anyhow::Error::from);
        let history = file.and_then(|file| Self::parse(BufReader::new(file), repeats_failures));
        history.with_context(|| format!("cannot resume from the job log {}", path.display()))
    }

    pub fn parse(log: impl BufRead, repeats_failures: bool) -> anyhow::Result<Self> {
        let mut history = Self::default();
        for line in log.split(b'\n') {
            let line = line?;
            let fields: Vec<_> = line.splitn(COLUMNS.len(), |byte| *byte == b'\t').collect();
            let number = String::from_utf8_lossy(fields[0]).parse::<u64>();
            match (number, &fields[..]) {
                (Ok(number), [_, _, _, _, _, _, exit_value, signal, command]) => {
                    let has_failed = *exit_value != b"0" || *signal != b"0";
                    let was_skipped = *exit_value == b"-2";
                    if has_failed && repeats_failures && !was_skipped {
                        history
                            .failed
                            .insert(number, replace(command, b"\0", b"\n"));
                    } else {
                        history.failed.remove(&number);
                        history.done.insert(number);
                    }
                }
                // These are a line that was cut short, the header, and an empty line.
                (Ok(_), _) | (_, [b"Seq", ..] | [b""]) => {}
                _ => bail!("this is not a line of a job log: {}", shortened(&line)),
            }
        }
        Ok(history)
    }
}
