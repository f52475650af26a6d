//! Stores the value of each option.

use std::{ffi::OsString, fs, os::unix::ffi::OsStringExt};

use anyhow::{Context, bail, ensure};

use super::{
    model::{Block, Options, Source, SourceValues, Trim},
    names::FLEET_OPTIONS,
    values::{self, Jobs, Timeout},
};
use crate::{
    bytes::{Bytes, to_path},
    halt::Halt,
    messages::{say, text},
};

/// What `--retries 0`, which asks for no limit, comes to.
const MOST_ATTEMPTS: u32 = 1000;

/// A later use of an option replaces an earlier one, unless the option makes a list.
pub fn apply(options: &mut Options, name: &'static str, value: &[u8]) -> anyhow::Result<()> {
    if FLEET_OPTIONS.split(' ').any(|own| own == name) {
        let value = OsString::from_vec(value.to_vec());
        options.fleet.push((name.to_owned(), value));
        return Ok(());
    }
    options.given.push(name);
    apply_to_input(options, name, value)?;
    apply_to_placeholders(options, name, value)?;
    apply_to_batches(options, name, value)?;
    apply_to_running(options, name, value)?;
    apply_to_output(options, name, value);
    Ok(())
}

fn apply_to_input(options: &mut Options, name: &str, value: &[u8]) -> anyhow::Result<()> {
    let input = &mut options.input;
    match name {
        "arg-file" => input.sources.push(Source {
            values: SourceValues::File(to_path(value)),
            is_linked: false,
        }),
        "arg-sep" => input.word_separator = Some(value.to_vec()),
        "arg-file-sep" => input.file_separator = Some(value.to_vec()),
        "null" => input.delimiter = input.delimiter.take().or(Some(vec![0])),
        "delimiter" => input.delimiter = Some(values::delimiter(value)),
        "E" | "eof" => input.end_marker = (!value.is_empty()).then(|| value.to_vec()),
        "colsep" => input.column_separator = Some(value.to_vec()),
        "header" => input.header = Some(value.to_vec()),
        "trim" => input.trim = Some(trim(value)?),
        "total-jobs" => input.total = Some(values::count(&text(value))? as u64),
        _ => {}
    }
    Ok(())
}

fn trim(value: &[u8]) -> anyhow::Result<Trim> {
    let is_known = matches!(value, b"n" | b"l" | b"r" | b"lr" | b"rl");
    ensure!(is_known, "give n, l, r or lr");
    Ok(Trim {
        start: value.contains(&b'l'),
        end: value.contains(&b'r'),
    })
}

fn apply_to_placeholders(options: &mut Options, name: &str, value: &[u8]) -> anyhow::Result<()> {
    let usual = match name {
        "replace" if value.is_empty() => return Ok(()),
        "I" | "replace" => "{}",
        "extensionreplace" => "{.}",
        "basenamereplace" => "{/}",
        "dirnamereplace" => "{//}",
        "basenameextensionreplace" => "{/.}",
        "seqreplace" => "{#}",
        "slotreplace" => "{%}",
        _ => return Ok(()),
    };
    ensure!(!value.is_empty(), "a placeholder cannot be empty");
    let renamed = &mut options.placeholders.renamed;
    renamed.retain(|(earlier, _)| *earlier != usual);
    renamed.push((usual, value.to_vec()));
    Ok(())
}

fn apply_to_batches(options: &mut Options, name: &str, value: &[u8]) -> anyhow::Result<()> {
    let batches = &mut options.batches;
    let count = || values::count(&text(value));
    match name {
        "max-args" => batches.most_arguments = Some(count()?),
        "max-replace-args" => batches.most_numbered_arguments = Some(count()?),
        "L" => batches.most_lines = Some(count()?),
        "max-lines" if value.is_empty() => batches.most_lines = Some(1),
        "max-lines" => batches.most_lines = Some(count()?.max(1)),
        "max-chars" => batches.length_limit = Some(count()?),
        "block" => options.pipe.block = Some(block(value)?),
        "recstart" => options.pipe.record_start = Some(value.to_vec()),
        "recend" => options.pipe.record_end = Some(value.to_vec()),
        _ => {}
    }
    Ok(())
}

fn block(value: &[u8]) -> anyhow::Result<Block> {
    match values::signed_size(&text(value))? {
        0 => bail!("a block has at least one byte"),
        size @ 1.. => Ok(Block::Bytes(size.unsigned_abs())),
        parts => Ok(Block::PerSlot(parts.unsigned_abs())),
    }
}

fn apply_to_running(options: &mut Options, name: &str, value: &[u8]) -> anyhow::Result<()> {
    let running = &mut options.running;
    let written = text(value);
    match name {
        "jobs" => running.jobs = Some(jobs(value)?),
        "halt" => running.halt = Halt::parse(&written)?,
        "retries" => running.attempts = Some(attempts(&written)?),
        "timeout" => running.timeout = Timeout::parse(&written)?,
        "delay" => {
            let fixed = written.strip_suffix("auto");
            let delay = values::duration(fixed.unwrap_or(&written))?;
            running.delay_adapts = fixed.is_some();
            running.delay = Some(delay).filter(|delay| !delay.is_zero());
        }
        "memfree" => {
            let bytes = values::count(&written)? as u64;
            running.free_memory_bytes = Some(bytes).filter(|bytes| *bytes > 0);
        }
        "env" => {
            let names = value.split(|byte| *byte == b',').map(Bytes::from);
            running.variables.extend(names);
        }
        "workdir" => running.folder = Some(value.to_vec()),
        "tmpdir" => running.temporary_folder = Some(to_path(value)),
        _ => {}
    }
    Ok(())
}

/// The value may also be the name of a file that holds it.
fn jobs(value: &[u8]) -> anyhow::Result<Jobs> {
    if let Some(jobs) = Jobs::parse(&text(value)) {
        return Ok(jobs);
    }
    let content = fs::read_to_string(to_path(value)).unwrap_or_default();
    let jobs = Jobs::parse(content.trim());
    let jobs = jobs.context("give a number such as 4, +2, -1 or 200%, or a file that holds one")?;
    let file = text(value);
    say(format!(
        "-j reads {file} once, so later changes to it do not count"
    ));
    Ok(jobs)
}

fn attempts(value: &str) -> anyhow::Result<u32> {
    match values::count(value)? {
        0 => Ok(MOST_ATTEMPTS),
        attempts => Ok(u32::try_from(attempts).unwrap_or(u32::MAX)),
    }
}

fn apply_to_output(options: &mut Options, name: &str, value: &[u8]) {
    let output = &mut options.output;
    let files = &mut options.files;
    match name {
        "keep-order" => output.keeps_order = true,
        "no-keep-order" => output.keeps_order = false,
        "v" => output.shows_commands = true,
        "silent" => output.shows_commands = false,
        "tagstring" => output.tag = Some(values::unescape(value)),
        "joblog" => output.job_log = Some(value.to_vec()),
        "results" => output.results = Some(value.to_vec()),
        "transferfile" => files.sent.push(value.to_vec()),
        "return" | "trc" => files.returned.push(value.to_vec()),
        "basefile" => files.base.push(to_path(value)),
        _ => {}
    }
}
