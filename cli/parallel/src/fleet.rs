//! What a fleet must be told about a run, and what it cannot do.

use std::{
    env,
    os::unix::ffi::OsStrExt,
    path::{Component, Path, PathBuf},
};

use anyhow::{bail, ensure};

use crate::{
    backend::{RunSettings, SentFile},
    bytes::to_path,
    options::{Options, SourceValues, Timeout},
    output::Mode,
    template::{Meaning, Template},
    variables::{self, Needs, Variables},
};

/// The longest command that a fleet takes.
pub const LONGEST_COMMAND: usize = 100 << 10;

/// A base file that a fleet cannot take is left out here, and [`check`] refuses it.
pub fn settings(options: &Options, command: &Template, shell: &Path) -> RunSettings {
    let running = &options.running;
    let base_files = options.files.base.iter();
    RunSettings {
        command: options.command.join(&b' '),
        shell: shell.to_owned(),
        variables: needed_variables(options, command).into_iter().collect(),
        attempts: running.attempts.unwrap_or(1),
        timeout: match running.timeout {
            Some(Timeout::After(limit)) => Some(limit),
            _ => None,
        },
        delay: running.delay,
        free_memory_bytes: running.free_memory_bytes,
        wants_live_output: Mode::of(options) != Mode::Grouped,
        has_private_folder: has_private_folder(options),
        base_files: base_files.filter_map(|path| sent_file(path).ok()).collect(),
        fleet_options: options.fleet.clone(),
    }
}

fn has_private_folder(options: &Options) -> bool {
    options.sends_or_returns_files() || options.running.wants_new_folder()
}

fn needed_variables(options: &Options, command: &Template) -> Variables {
    let mut code = options.command.clone();
    let runs_input = command.runs_its_arguments() || options.has("retry-failed");
    for source in &options.input.sources {
        if let (SourceValues::Words(words), true) = (&source.values, runs_input) {
            code.extend_from_slice(words);
        }
    }
    let needs = Needs {
        code: &code.join(&b' '),
        has_unknown_code: runs_input,
        named: &options.running.variables,
        ignored: &variables::recorded_names(),
    };
    variables::choose(&env::vars_os().collect(), &needs)
}

/// Refuses what works only on this machine.
pub fn check(options: &Options, command: &Template) -> anyhow::Result<()> {
    let running = &options.running;
    ensure!(
        !matches!(running.timeout, Some(Timeout::PercentOfMedian(_))),
        "--timeout cannot be a percentage on a fleet. Give seconds, or add --local"
    );
    ensure!(
        !running.delay_adapts,
        "--delay cannot end with `auto` on a fleet. Give a fixed delay, or add --local"
    );
    let has_own_folder = !matches!(running.folder.as_deref(), None | Some(b"." | b"..."));
    ensure!(
        !(has_own_folder && has_private_folder(options)),
        "a task whose files are sent or returned runs in a private folder on its worker, \
         so --workdir can only be `.` or `...`"
    );
    ensure!(
        !command.has(
            |meaning| matches!(meaning, Meaning::Variable(name) if *name != "PARALLEL_JOBSLOT")
        ),
        "{{host}}, {{sshlogin}}, {{hgrp}} and {{agrp}} have no value on a fleet. Use $(hostname)"
    );
    for path in &options.files.base {
        sent_file(path)?;
    }
    Ok(())
}

/// Names a file for a worker's private folder: by what follows `/./`, or else by its whole path.
pub fn sent_file(path: &Path) -> anyhow::Result<SentFile> {
    let whole = path.as_os_str().as_bytes();
    let start = memchr::memmem::find(whole, b"/./").map_or(0, |marker| marker + 3);
    let mut name = PathBuf::new();
    for component in to_path(&whole[start..]).components() {
        match component {
            Component::Normal(part) => name.push(part),
            Component::CurDir => {}
            _ => bail!(
                "{} would be outside a worker's private folder. Give a relative path without `..`, \
                 or put /./ before the part that the worker should see, as in /data/./in.txt",
                path.display()
            ),
        }
    }
    ensure!(
        !name.as_os_str().is_empty(),
        "`{}` names no file to send or return",
        path.display()
    );
    let path = path.to_owned();
    Ok(SentFile { path, name })
}
