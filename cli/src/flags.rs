//! Fills in the flags of a scheduler or a worker: first from `PACELINE_<FLAG>`, then from `--config`.

use std::{ffi::OsString, path::PathBuf};

use clap::{Arg, ArgAction, Command, Parser, parser::ValueSource};
use paceline_protocol::nearest;
use serde_json::{Map, Value};

use crate::{document, misuse};

pub const HELP: &str = "Every flag is also read from PACELINE_<FLAG>, as in PACELINE_LOG_LEVEL, and then from \
    --config. In a variable, commas separate several values.";

/// Any command that has this gets its other flags filled in.
#[derive(clap::Args)]
pub struct Config {
    /// Read flags from a TOML or YAML file, with names such as lease_seconds
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
}

/// Weakest first. Of two flags that conflict, the one from the stronger source counts.
#[derive(PartialEq, PartialOrd)]
enum Source {
    File,
    Variable,
    CommandLine,
}

pub fn parse<P: Parser>() -> anyhow::Result<P> {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let root = P::command();
    if let Ok(matches) = root
        .clone()
        .ignore_errors(true)
        .try_get_matches_from(&arguments)
    {
        let (command, matches) = match matches.subcommand() {
            Some((name, matches)) => (root.find_subcommand(name).unwrap_or(&root), matches),
            None => (&root, &matches),
        };
        if command
            .get_arguments()
            .any(|flag| flag.get_id() == "config")
        {
            let path = matches
                .get_one::<PathBuf>("config")
                .cloned()
                .or_else(|| variable("config").map(Into::into));
            let file = path
                .map(|path| read(command, &path))
                .transpose()?
                .unwrap_or_default();
            let source = |flag: &Arg| match matches.value_source(flag.get_id().as_str()) {
                Some(ValueSource::CommandLine) => Source::CommandLine,
                _ if flag.get_long().and_then(variable).is_some() => Source::Variable,
                _ => Source::File,
            };
            let are_rivals = |a: &Arg, b: &Arg| command.get_arg_conflicts_with(a).contains(&b);
            for flag in command
                .get_arguments()
                .filter(|flag| source(flag) < Source::CommandLine)
            {
                let mut rivals = command
                    .get_arguments()
                    .filter(|other| are_rivals(flag, other) || are_rivals(other, flag));
                if rivals.all(|rival| source(rival) <= source(flag)) {
                    arguments.extend(fill(flag, &file)?);
                }
            }
        }
    }
    Ok(P::parse_from(arguments))
}

/// An empty variable counts as unset.
fn variable(flag: &str) -> Option<OsString> {
    std::env::var_os(format!(
        "PACELINE_{}",
        flag.to_uppercase().replace('-', "_")
    ))
    .filter(|value| !value.is_empty())
}

fn read(command: &Command, path: &std::path::Path) -> anyhow::Result<Map<String, Value>> {
    let refuse = |cause: String| misuse(format!("{}: {cause}", path.display()));
    let settings = match document::read(path)? {
        Value::Object(settings) => settings,
        Value::Null => Map::new(),
        _ => {
            return Err(refuse(
                "expected settings by name, such as `log_level = \"info\"`".into(),
            ));
        }
    };
    let flags = || command.get_arguments().filter_map(Arg::get_long);
    let checked = settings.into_iter().map(|(name, value)| {
        let flag = name.replace('_', "-");
        if flags().any(|known| known == flag) {
            return Ok((flag, value));
        }
        let near = nearest(&flag, flags())
            .unwrap_or_default()
            .replace('-', "_");
        Err(refuse(format!(
            "`{name}` is not a setting of {}; did you mean `{near}`?",
            command.get_name()
        )))
    });
    checked.collect()
}

/// The arguments that give this flag the value that it has elsewhere.
fn fill(flag: &Arg, file: &Map<String, Value>) -> anyhow::Result<Vec<OsString>> {
    let Some(name) = flag.get_long() else {
        return Ok(vec![]);
    };
    let text = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), Into::into)
            .into()
    };
    let values: Vec<OsString> = match (variable(name), file.get(name)) {
        (Some(value), _) => match (flag.get_action(), value.to_str()) {
            (ArgAction::Append, Some(values)) => values.split(',').map(Into::into).collect(),
            _ => vec![value],
        },
        (None, None | Some(Value::Null)) => vec![],
        (None, Some(Value::Array(values))) if matches!(flag.get_action(), ArgAction::Append) => {
            values.iter().map(text).collect()
        }
        (None, Some(Value::Array(values))) => {
            vec![
                values
                    .iter()
                    .map(text)
                    .collect::<Vec<OsString>>()
                    .join(",".as_ref()),
            ]
        }
        (None, Some(Value::Object(_))) => {
            return Err(misuse(format!(
                "the setting `{name}` must be a value, not a table"
            )));
        }
        (None, Some(value)) => vec![text(value)],
    };
    let arguments = values.into_iter().filter_map(|value| {
        if !matches!(flag.get_action(), ArgAction::SetTrue) {
            return Some(Ok(OsString::from_iter([
                format!("--{name}=").into(),
                value,
            ])));
        }
        match value.to_string_lossy().to_lowercase().as_str() {
            "true" | "yes" | "on" | "1" => Some(Ok(format!("--{name}").into())),
            "false" | "no" | "off" | "0" => None,
            other => Some(Err(misuse(format!(
                "the setting `{name}` must be true or false, not {other:?}"
            )))),
        }
    });
    arguments.collect()
}
