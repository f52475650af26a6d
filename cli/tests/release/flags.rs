//! Every command line that the released programs took is still taken, and means the same.

use std::collections::BTreeMap;

use crate::{
    help::{Argument, Help},
    support::{assert_none, assert_noticed, programs, recorded_text},
};

/// The released help of each command, by the command's words.
fn released_help() -> BTreeMap<String, String> {
    let pages = recorded_text("help.txt");
    let mut by_command = BTreeMap::new();
    for page in pages.split("==> ").skip(1) {
        let (command, text) = page.split_once('\n').unwrap();
        by_command.insert(command.into(), text.into());
    }
    by_command
}

fn help_today(command: &str) -> String {
    let mut words = command.split(' ');
    let mut program = programs().command(words.next().unwrap());
    let output = program.args(words).arg("--help").output().unwrap();
    String::from_utf8(output.stdout).unwrap()
}

fn breaks(command: &str, released: &str, today: &str) -> Vec<String> {
    let released = Help::parse(released);
    let today = Help::parse(today);
    if today.command != released.command {
        return vec![format!("`{command}` is gone")];
    }
    let mut breaks = Vec::new();
    if today.needs_subcommand && !released.needs_subcommand {
        breaks.push(format!("`{command}` needs a subcommand"));
    }
    for (name, old) in &released.arguments {
        let change = match today.arguments.get(name) {
            Some(new) => harmful_change(old, new),
            None => Some("is gone".into()),
        };
        if let Some(change) = change {
            breaks.push(format!("`{command}`: {name} {change}"));
        }
    }
    for (name, new) in &today.arguments {
        let was_required = released
            .arguments
            .get(name)
            .is_some_and(|old| old.is_required);
        if new.is_required && !was_required {
            breaks.push(format!("`{command}`: {name} is required"));
        }
    }
    breaks
}

fn harmful_change(old: &Argument, new: &Argument) -> Option<String> {
    let has_fewer_choices =
        !new.choices.is_empty() && (old.choices.is_empty() || !old.choices.is_subset(&new.choices));
    if old.short.is_some() && old.short != new.short {
        Some("has lost its short form".into())
    } else if old.takes_value != new.takes_value || (old.takes_many && !new.takes_many) {
        Some("takes another number of values".into())
    } else if old.variable.is_some() && old.variable != new.variable {
        Some("has lost its environment variable".into())
    } else if has_fewer_choices {
        Some(format!("takes only {:?}", new.choices))
    } else if default_value(old).is_some() && default_value(old) != default_value(new) {
        Some(format!("has the default {:?}", new.default))
    } else {
        None
    }
}

/// The default if it is a value, such as `info` or `30 days`. A description may be reworded.
fn default_value(argument: &Argument) -> Option<&str> {
    let default = argument.default.as_deref()?;
    let is_value = !default.contains(' ') || default.starts_with(|first: char| first.is_numeric());
    is_value.then_some(default)
}

/// `released` says in how many commands each flag could be repeated. Zsh marks those with a `*`.
fn lost_repeats(released: &BTreeMap<String, usize>, zsh_completions: &str) -> Vec<String> {
    let mut breaks = Vec::new();
    for (flag, &commands) in released {
        if zsh_completions.matches(&format!("*{flag}=[")).count() < commands {
            breaks.push(format!("{flag} cannot be repeated"));
        }
    }
    breaks
}

#[test]
fn every_released_command_and_flag_is_kept() {
    let released = released_help();
    assert!(released.contains_key("paceline schedule add command"));
    let mut found = Vec::new();
    for (command, text) in &released {
        found.extend(breaks(command, text, &help_today(command)));
    }
    assert_none(&found);
}

#[test]
fn a_flag_that_could_be_repeated_still_can() {
    let share = tempfile::tempdir().unwrap();
    let mut manual = programs().command("paceline");
    let status = manual.arg("manual").arg(share.path()).status().unwrap();
    assert!(status.success());

    let released: BTreeMap<String, _> =
        serde_json::from_str(&recorded_text("repeatable-flags.json")).unwrap();
    for (program, flags) in &released {
        let path = share.path().join(format!("zsh/site-functions/_{program}"));
        let completions = std::fs::read_to_string(path).unwrap();
        assert_none(&lost_repeats(flags, &completions));
        let without_repeats = completions.replace("*--", "--");
        assert_noticed(&lost_repeats(flags, &without_repeats), "cannot be repeated");
    }
}

/// What is found when this text of a command's released help is replaced.
fn breaks_after(command: &str, from: &str, to: &str) -> Vec<String> {
    let released = &released_help()[command];
    assert!(released.contains(from), "{from:?}");
    breaks(command, released, &released.replace(from, to))
}

#[test]
fn a_change_that_would_break_a_script_is_noticed() {
    let noticed = |command, from, to, text| assert_noticed(&breaks_after(command, from, to), text);
    noticed("worker", "--slots <N>", "--cores <N>", "--slots is gone");
    noticed("worker", "--slots <N>", "--slots", "number of values");
    noticed("worker", "text, json", "text", "takes only");
    noticed("worker", "[OPTIONS]", "--name <N>", "--name is required");
    noticed("scheduler", "[default: 10]", "[default: 5]", "the default");
    noticed("scheduler", "30 days", "7 days", "the default");
    noticed("paceline run", "-q, --quiet", "    --quiet", "short form");
    noticed("paceline jobs", "PACELINE_URL", "URL", "variable");
    noticed(
        "paceline top",
        "Usage: paceline top",
        "Usage: paceline",
        "is gone",
    );
    noticed("paceline workers", "[COMMAND]", "<COMMAND>", "subcommand");
    noticed(
        "paceline submit",
        "[FILE]",
        "<FILE>",
        "argument 1 is required",
    );
    noticed("paceline run walk", "<DIR>...", "<DIR>", "number of values");
}

#[test]
fn new_wording_and_fewer_demands_are_allowed() {
    assert_none(&breaks_after(
        "worker",
        "[OPTIONS] --scheduler <URL>",
        "[OPTIONS]",
    ));
    assert_none(&breaks_after(
        "worker",
        "the host's name",
        "this machine's name",
    ));
    assert_none(&breaks_after("worker", "text, json", "text, json, xml"));
}
