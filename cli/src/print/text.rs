//! Writes lines. Results go to standard output, and everything else to standard error.
//!
//! Any text may quote a user, so these functions escape control characters for all their callers.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
};

use paceline_program::printable;
use serde::Serialize;

/// Writes one line to standard output. Unlike `println!`, it does not panic if the reader has gone.
pub fn line(text: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{}", printable::line(text))
}

/// Writes a user's own text to standard output. A pipe or a file gets it byte for byte.
pub fn verbatim(text: &str) -> io::Result<()> {
    write_for_reader(io::stdout(), text, |text| printable::lines(text))
}

/// As [`verbatim`], but a terminal gets a mark before each line, so none can pass for one of ours.
pub fn quoted(text: &str) -> io::Result<()> {
    write_for_reader(io::stdout(), text, |text| {
        format!("  | {}", printable::lines(text).replace('\n', "\n  | "))
    })
}

pub fn json(value: &impl Serialize) -> io::Result<()> {
    json_text(&serde_json::to_string_pretty(value)?)
}

/// Writes text that is JSON already.
pub fn json_text(text: &str) -> io::Result<()> {
    write_for_reader(io::stdout(), text, printable::json)
}

/// Writes one line to standard error. A failure is ignored, because there is nowhere to report it.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable::line(text));
}

/// As [`verbatim`], to standard error.
pub fn verbatim_note(text: &str) {
    let _ = write_for_reader(io::stderr(), text, |text| printable::lines(text));
}

fn write_for_reader(
    mut out: impl Write + IsTerminal,
    text: &str,
    for_terminal: impl Fn(&str) -> String,
) -> io::Result<()> {
    if out.is_terminal() {
        writeln!(out, "{}", for_terminal(text))
    } else {
        writeln!(out, "{text}")
    }
}

/// The name that a value of an enum has in JSON.
pub fn variant_name(variant: impl Serialize) -> String {
    serde_json::json!(variant)
        .as_str()
        .unwrap_or_default()
        .into()
}
