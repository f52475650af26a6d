//! Finds the options that contradict each other, and those that have no effect.

use anyhow::{bail, ensure};

use super::{
    model::{Block, Options, SourceValues},
    names::with_dashes,
};
use crate::{bytes::contains, halt::Halt};

const ONLY_FOR_PIPES: &[&str] = &["block", "recstart", "recend", "regexp", "remove-rec-sep"];

const ONLY_FOR_ARGUMENTS: &[&str] = &[
    "null",
    "delimiter",
    "E",
    "eof",
    "colsep",
    "trim",
    "link",
    "m",
    "X",
    "xargs",
    "max-chars",
];

/// Refuses what cannot work, and gives a warning for each option that will have no effect.
pub fn check(options: &Options) -> anyhow::Result<Vec<String>> {
    refuse_perl(options)?;
    refuse_contradictions(options)?;
    if options.pipes() {
        check_pipe(options)?;
    }
    let mut warnings = options_without_effect(options);
    let resumes = options.has("resume") || options.has("resume-failed");
    if resumes && options.has("joblog") && options.has("shuf") {
        let warning =
            "--shuf numbers the tasks anew in each run, so resuming may skip the wrong ones";
        warnings.push(warning.to_owned());
    }
    Ok(warnings)
}

fn refuse_perl(options: &Options) -> anyhow::Result<()> {
    let command = options.command.join(&b' ');
    let optional = [
        &options.output.tag,
        &options.output.results,
        &options.running.folder,
    ];
    let files = options.files.sent.iter().chain(&options.files.returned);
    for text in optional
        .into_iter()
        .flatten()
        .chain(files)
        .chain([&command])
    {
        let start = memchr::memmem::find(text, b"{=");
        ensure!(
            !start.is_some_and(|start| contains(&text[start + 2..], b"=}")),
            "Perl expressions, {{= ... =}}, are not supported. Use the placeholders of --plus, \
             such as {{/old/new}} and {{%suffix}}, or do that step in the command"
        );
    }
    Ok(())
}

fn refuse_contradictions(options: &Options) -> anyhow::Result<()> {
    for (one, other) in [
        ("ungroup", "group"),
        ("ungroup", "line-buffer"),
        ("group", "line-buffer"),
    ] {
        let has_both = options.has(one) && options.has(other);
        ensure!(!has_both, "--{one} contradicts --{other}. Leave one out");
    }
    let has_record = options.has("joblog") || options.has("results");
    for name in ["resume", "resume-failed"] {
        ensure!(
            has_record || !options.has(name),
            "--{name} must know what has run. Add --joblog FILE or --results FOLDER"
        );
    }
    ensure!(
        options.has("joblog") || !options.has("retry-failed"),
        "--retry-failed takes the commands from a job log. Add --joblog FILE"
    );
    Ok(())
}

fn check_pipe(options: &Options) -> anyhow::Result<()> {
    ensure!(
        !options.command.is_empty(),
        "--pipe and --pipe-part need a command that reads the blocks, such as `wc -l`"
    );
    let sources = &options.input.sources;
    if options.has("pipe-part") {
        let mut values = sources.iter().map(|source| &source.values);
        let are_files = values.all(|values| matches!(values, SourceValues::File(_)));
        ensure!(
            are_files && !sources.is_empty(),
            "--pipe-part reads files and takes no arguments. Name each file with -a or after ::::"
        );
        ensure!(
            options.batches.batch_size().is_none(),
            "--pipe-part cannot count records, as -N, -n and -L ask. Use --pipe, or --block"
        );
        return Ok(());
    }
    ensure!(
        sources.is_empty(),
        "--pipe reads standard input and takes no arguments. For a file, use --pipe-part -a FILE"
    );
    if let Some(Block::PerSlot(_)) = options.pipe.block {
        bail!("a negative --block needs the size of the input. Use --pipe-part -a FILE");
    }
    ensure!(
        options.input.total.is_some() || !options.running.halt.is_some_and(Halt::needs_total),
        "--halt with a percentage needs the number of blocks. Give a count, or use --pipe-part"
    );
    Ok(())
}

fn options_without_effect(options: &Options) -> Vec<String> {
    let mut warnings = Vec::new();
    let mut no_effect = |applies: bool, names: &[&str], why: &str| {
        let given = names.iter().filter(|name| applies && options.has(name));
        warnings.extend(given.map(|name| format!("{} has no effect {why}", with_dashes(name))));
    };
    let pipes = options.pipes();
    no_effect(!pipes, ONLY_FOR_PIPES, "without --pipe or --pipe-part");
    no_effect(pipes, ONLY_FOR_ARGUMENTS, "with --pipe or --pipe-part");

    let cuts_files = options.has("pipe-part");
    let for_streams = ["remove-rec-sep", "no-run-if-empty", "csv"];
    no_effect(cuts_files, &for_streams, "with --pipe-part");
    no_effect(pipes && !cuts_files, &["shuf"], "with --pipe");

    let saves_output = options.has("results");
    let live = ["ungroup", "line-buffer"];
    no_effect(
        saves_output,
        &live,
        "with --results, which saves the output",
    );
    let is_ungrouped = options.has("ungroup") && !saves_output;
    let for_groups = ["tag", "tagstring", "keep-order"];
    no_effect(is_ungrouped, &for_groups, "with -u. Use --line-buffer");

    let batches = &options.batches;
    let has_numbered = batches.most_numbered_arguments.is_some();
    no_effect(has_numbered, &["max-args"], "with -N");
    let counts_records = batches.most_records().is_some() && !pipes;
    no_effect(
        counts_records,
        &["L", "max-lines"],
        "on the size of a batch with -n or -N",
    );
    no_effect(
        true,
        &["latest-line"],
        "beyond --line-buffer: every line is printed",
    );
    no_effect(true, &["exit"], "here: a batch that is too long is split");

    let leaves_files = options.running.wants_new_folder() || options.sends_or_returns_files();
    no_effect(
        !leaves_files,
        &["cleanup"],
        "when no files are sent or returned",
    );
    let only_results = !options.has("joblog");
    no_effect(
        only_results,
        &["resume-failed"],
        "without --joblog, so every task runs",
    );
    warnings
}
