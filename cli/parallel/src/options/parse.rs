//! Turns the words of a command line, and the user's defaults, into [`Options`].

use anyhow::Context;

use super::{
    apply::apply,
    defaults::Defaults,
    model::{Options, Source, SourceValues},
    names::with_dashes,
    scan::scan,
};
use crate::{
    bytes::{Bytes, to_path},
    messages::text,
};

pub fn parse(words: Vec<Bytes>, defaults: &Defaults) -> anyhow::Result<Options> {
    let line = scan(words)?;
    let mut layers = defaults.scan_for(&line)?;
    layers.push(line);
    let mut options = Options::default();
    let mut rest = Vec::new();
    for layer in layers {
        for given in layer.options {
            apply(&mut options, given.full_name, &given.value).with_context(|| {
                let name = with_dashes(given.full_name);
                format!("{name} cannot be `{}`", text(&given.value))
            })?;
        }
        rest.extend(layer.rest);
    }
    take_command_and_sources(&mut options, rest);
    expand_shorthands(&mut options);
    Ok(options)
}

/// What the words after a separator are.
#[derive(Clone, Copy)]
enum Section {
    Command,
    Words,
    Files { is_linked: bool },
}

fn take_command_and_sources(options: &mut Options, words: Vec<Bytes>) {
    let input = &mut options.input;
    let word_separator = input.word_separator.as_deref().unwrap_or(b":::");
    let file_separator = input.file_separator.as_deref().unwrap_or(b"::::");
    let mut section = Section::Command;
    for word in words {
        if let Some(is_linked) = links_if_separator(&word, word_separator) {
            let values = SourceValues::Words(Vec::new());
            input.sources.push(Source { values, is_linked });
            section = Section::Words;
            continue;
        }
        if let Some(is_linked) = links_if_separator(&word, file_separator) {
            section = Section::Files { is_linked };
            continue;
        }
        let last_values = input.sources.last_mut().map(|source| &mut source.values);
        match (section, last_values) {
            (Section::Words, Some(SourceValues::Words(words))) => words.push(word),
            (Section::Files { is_linked }, _) => {
                let values = SourceValues::File(to_path(&word));
                input.sources.push(Source { values, is_linked });
            }
            _ => options.command.push(word),
        }
    }
}

/// Whether the separator has a `+` after it, or `None` if the word is not that separator.
fn links_if_separator(word: &[u8], separator: &[u8]) -> Option<bool> {
    match word.strip_prefix(separator)? {
        b"" => Some(false),
        b"+" => Some(true),
        _ => None,
    }
}

/// Some options stand for others. Where those take `{}`, it is spelled as `-I` says.
fn expand_shorthands(options: &mut Options) {
    let argument = options.placeholders.spelling("{}").to_vec();
    if options.has("transfer") || options.has("trc") {
        options.files.sent.push(argument.clone());
    }
    if options.has("latest-line") {
        options.given.push("line-buffer");
    }
    if options.has("tag") {
        options.output.tag.get_or_insert(argument);
    }
}
