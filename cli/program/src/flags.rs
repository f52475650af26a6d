//! Fills in the flags of a scheduler or a worker: first from `PACELINE_<FLAG>`, then from `--config`.
//!
//! Values from those sources are appended to the command line, so that clap checks them like any others.

use std::{
    ffi::OsString,
    io::{self, Write},
    path::{Path, PathBuf},
};

use clap::{Arg, ArgAction, ArgMatches, Command, Parser, parser::ValueSource};
use paceline_protocol::nearest;
use serde_json::{Map, Value};

use crate::{
    document,
    exit::{Exit, misuse},
    secret_arguments,
};

/// The text that ends the `--help` of a command that has [`Config`].
pub fn help_with_example(example: &str) -> String {
    format!(
        "Every flag is also read from PACELINE_<FLAG>, as in PACELINE_LOG_LEVEL, and then from --config. \
         In a variable, commas separate several values.\n\nExample:\n  {example}"
    )
}

/// Any command that has this gets its other flags filled in.
#[derive(clap::Args)]
pub struct Config {
    /// Read flags from a TOML or YAML file, with names such as lease_seconds
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// Where a flag's value comes from, weakest first. Of two flags that conflict, the stronger counts.
#[derive(PartialEq, PartialOrd)]
enum Source {
    FileOrNone,
    Variable,
    CommandLine,
}

/// The settings in a `--config` file, by the long names of their flags.
type FileSettings = Map<String, Value>;

pub(crate) fn parse<P: Parser>() -> anyhow::Result<P> {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    if let Some(flags) = parse_if_complete(&arguments) {
        return Ok(flags);
    }
    let root = P::command();
    // This first pass only learns which flags were typed. The second reports the errors.
    let lenient = root.clone().ignore_errors(true);
    if let Ok(matches) = lenient.try_get_matches_from(&arguments) {
        let (command, matches) = innermost_command(&root, &matches);
        arguments.extend(added_arguments(command, matches)?);
    }
    P::try_parse_from(&arguments).map_err(|error| {
        let message = error.to_string();
        let shown = secret_arguments::hide(&message, &arguments);
        if shown == message || !error.use_stderr() {
            error.exit();
        }
        misuse_with_usage(&shown)
    })
}

/// Most commands have no flags to fill in, and so need only one pass. Gives `None` for the others, and for an error.
fn parse_if_complete<P: Parser>(arguments: &[OsString]) -> Option<P> {
    let mut root = P::command();
    let mut matches = root.try_get_matches_from_mut(arguments).ok()?;
    let (command, _) = innermost_command(&root, &matches);
    if has_config(command) {
        return None;
    }
    P::from_arg_matches_mut(&mut matches).ok()
}

fn has_config(command: &Command) -> bool {
    command.get_arguments().any(|it| it.get_id() == "config")
}

/// The subcommand that was chosen, however deep, with its flags.
fn innermost_command<'a>(
    command: &'a Command,
    matches: &'a ArgMatches,
) -> (&'a Command, &'a ArgMatches) {
    let inner = matches.subcommand().and_then(|(name, matches)| {
        Some(innermost_command(command.find_subcommand(name)?, matches))
    });
    inner.unwrap_or((command, matches))
}

/// Prints clap's own message, which has several lines, and gives the error that ends the program.
fn misuse_with_usage(message: &str) -> anyhow::Error {
    let _ = io::stderr().write_all(message.as_bytes());
    Exit::MISUSE.into()
}

/// The arguments that stand for the variables and the file's settings.
fn added_arguments(command: &Command, typed: &ArgMatches) -> anyhow::Result<Vec<OsString>> {
    if !has_config(command) {
        return Ok(Vec::new());
    }
    let typed_path = typed.get_one::<PathBuf>("config").cloned();
    let file = match typed_path.or_else(|| variable("config").map(PathBuf::from)) {
        Some(path) => read_file(command, &path)?,
        None => FileSettings::new(),
    };

    let mut arguments = Vec::new();
    for flag in command.get_arguments() {
        let Some(name) = flag.get_long() else {
            continue;
        };
        if source(flag, typed) == Source::CommandLine || is_overridden(flag, command, typed) {
            continue;
        }
        let is_repeatable = matches!(flag.get_action(), ArgAction::Append);
        let values = match variable(name) {
            Some(text) => values_in_variable(text, is_repeatable),
            None => values_in_file(&file, name, is_repeatable)?,
        };
        for value in values {
            if !matches!(flag.get_action(), ArgAction::SetTrue) {
                arguments.push(OsString::from_iter([format!("--{name}=").into(), value]));
            } else if is_true(name, &value.to_string_lossy())? {
                arguments.push(format!("--{name}").into());
            }
        }
    }
    Ok(arguments)
}

fn source(flag: &Arg, typed: &ArgMatches) -> Source {
    if typed.value_source(flag.get_id().as_str()) == Some(ValueSource::CommandLine) {
        Source::CommandLine
    } else if flag.get_long().and_then(variable).is_some() {
        Source::Variable
    } else {
        Source::FileOrNone
    }
}

/// Whether a flag that conflicts with this one has a stronger source.
fn is_overridden(flag: &Arg, command: &Command, typed: &ArgMatches) -> bool {
    let excludes = |one: &Arg, other: &Arg| command.get_arg_conflicts_with(one).contains(&other);
    command
        .get_arguments()
        .filter(|other| excludes(flag, other) || excludes(other, flag))
        .any(|other| source(other, typed) > source(flag, typed))
}

/// The value of a flag's variable. An empty variable counts as unset.
fn variable(flag: &str) -> Option<OsString> {
    let name = format!("PACELINE_{}", flag.to_uppercase().replace('-', "_"));
    std::env::var_os(name).filter(|value| !value.is_empty())
}

fn read_file(command: &Command, path: &Path) -> anyhow::Result<FileSettings> {
    let refuse = |cause: &str| misuse(format!("{}: {cause}", path.display()));
    let written = match document::read(path)? {
        Value::Object(written) => written,
        Value::Null => Map::new(),
        _ => {
            return Err(refuse(
                "expected settings by name, such as `log_level = \"info\"`",
            ));
        }
    };
    let known_flags = || command.get_arguments().filter_map(Arg::get_long);
    let mut settings = FileSettings::new();
    for (name, value) in written {
        let flag = name.replace('_', "-");
        if !known_flags().any(|known| known == flag) {
            let suggestion = nearest(&flag, known_flags()).unwrap_or_default();
            return Err(refuse(&format!(
                "`{name}` is not a setting of {}; did you mean `{}`?",
                command.get_name(),
                suggestion.replace('-', "_")
            )));
        }
        settings.insert(flag, value);
    }
    Ok(settings)
}

fn values_in_variable(value: OsString, is_repeatable: bool) -> Vec<OsString> {
    match value.to_str() {
        Some(text) if is_repeatable => text.split(',').map(OsString::from).collect(),
        _ => vec![value],
    }
}

/// A list gives a repeatable flag several values, and any other flag one value with commas.
fn values_in_file(
    file: &FileSettings,
    name: &str,
    is_repeatable: bool,
) -> anyhow::Result<Vec<OsString>> {
    match file.get(name) {
        None | Some(Value::Null) => Ok(Vec::new()),
        Some(Value::Array(list)) => {
            let values: Vec<_> = list.iter().map(unquoted).collect();
            if is_repeatable {
                Ok(values)
            } else {
                Ok(vec![values.join(",".as_ref())])
            }
        }
        Some(Value::Object(_)) => Err(misuse(format!(
            "the setting `{name}` must be a value, not a table"
        ))),
        Some(value) => Ok(vec![unquoted(value)]),
    }
}

fn unquoted(value: &Value) -> OsString {
    match value {
        Value::String(text) => text.into(),
        other => other.to_string().into(),
    }
}

fn is_true(name: &str, value: &str) -> anyhow::Result<bool> {
    match value.to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        other => Err(misuse(format!(
            "the setting `{name}` must be true or false, not {other:?}"
        ))),
    }
}
