//! Reads what a command takes from the text of its `--help`.

use std::collections::{BTreeMap, BTreeSet};

/// A flag or a positional argument.
#[derive(Debug, Default)]
pub struct Argument {
    pub short: Option<String>,
    pub takes_value: bool,
    /// Whether it takes several values in a row.
    pub takes_many: bool,
    pub is_required: bool,
    /// A value, or a description such as "the host's name".
    pub default: Option<String>,
    /// The environment variable that it is read from.
    pub variable: Option<String>,
    /// Empty if it takes any value.
    pub choices: BTreeSet<String>,
}

pub struct Help {
    /// The program and its subcommands, as the usage line names them.
    pub command: String,
    /// Flags by their long name, and positional arguments as `argument 1` and so on.
    pub arguments: BTreeMap<String, Argument>,
    pub needs_subcommand: bool,
}

impl Help {
    pub fn parse(text: &str) -> Self {
        let usage = text.lines().find_map(|line| line.strip_prefix("Usage: "));
        let usage = usage.unwrap_or_default();
        let mut arguments = BTreeMap::new();
        let mut positionals = BTreeSet::new();
        for entry in entries(text) {
            let (heading, description) = entry.split_once("  ").unwrap_or((&entry, ""));
            let words: Vec<_> = heading.split([',', ' ']).collect();
            let mut argument = Argument {
                takes_value: heading.contains(['<', '[']),
                takes_many: heading.ends_with("..."),
                ..described(description)
            };
            if let Some(&long) = words.iter().find(|word| word.starts_with("--")) {
                argument.short = (words[0] != long).then(|| words[0].into());
                argument.is_required = usage.split(' ').any(|word| word == long);
                arguments.insert(long.into(), argument);
            } else {
                argument.is_required = heading.starts_with('<');
                positionals.insert(heading.to_owned());
                arguments.insert(format!("argument {}", positionals.len()), argument);
            }
        }
        let last_word = usage.rsplit(' ').next().unwrap_or_default();
        let is_name = |word: &&str| word.starts_with(|first: char| first.is_alphabetic());
        Self {
            command: Vec::from_iter(usage.split(' ').filter(is_name)).join(" "),
            arguments,
            needs_subcommand: matches!(last_word, "<COMMAND>" | "<TYPE>"),
        }
    }
}

/// Each argument's lines joined into one: its heading, two spaces, and its description.
fn entries(text: &str) -> Vec<String> {
    let mut entries: Vec<String> = Vec::new();
    let mut is_in_entry = false;
    for line in text.lines().filter(|line| !line.trim().is_empty()) {
        let content = line.trim_start();
        let indent = line.len() - content.len();
        let is_flag = content.starts_with('-') && (indent == 2 || indent == 6);
        let is_positional = content.starts_with(['<', '[']) && indent == 2;
        if is_flag || is_positional {
            entries.push(content.into());
            is_in_entry = true;
        } else if indent <= 2 {
            is_in_entry = false;
        } else if is_in_entry && let Some(entry) = entries.last_mut() {
            entry.push_str("  ");
            entry.push_str(content);
        }
    }
    entries
}

/// What clap's notes in a description say, such as `[default: 10]`.
fn described(description: &str) -> Argument {
    let text = Vec::from_iter(description.split_whitespace()).join(" ");
    let note = |name: &str| {
        let (_, rest) = text.split_once(&format!("[{name}: "))?;
        Some(rest.split(']').next()?.to_owned())
    };
    let mut choices = BTreeSet::new();
    if let Some(list) = note("possible values") {
        choices.extend(list.split(", ").map(String::from));
    }
    // Where the values have descriptions of their own, clap lists them as `- value: description`.
    if let Some((_, list)) = text.split_once("Possible values:") {
        let names = list.split(" - ").skip(1);
        choices.extend(names.filter_map(|item| item.split([':', ' ']).next().map(String::from)));
    }
    Argument {
        default: note("default"),
        variable: note("env").map(|name| name.trim_end_matches('=').into()),
        choices,
        ..Argument::default()
    }
}
