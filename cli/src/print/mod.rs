//! What the command line shows. Results go to standard output, and everything else to standard error.

mod progress;
mod results;
mod table;
pub mod units;

use std::{
    fmt::Display,
    io::{self, Write},
};

pub use progress::Progress;
pub use results::{failures, first_failures, result, status, unlisted_failures};
use serde::Serialize;
pub use table::Table;

pub fn line(text: impl Display) -> io::Result<()> {
    writeln!(io::stdout(), "{text}")
}

pub fn json(value: &impl Serialize) -> io::Result<()> {
    line(serde_json::to_string_pretty(value)?)
}

/// There is nowhere to report that this has failed.
pub fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

/// Text from a file name or a commit, made unable to move the cursor or to fake a line.
pub fn plain(text: impl Display) -> String {
    let escape = |c: char| {
        if c.is_control() {
            c.escape_default().collect()
        } else {
            String::from(c)
        }
    };
    text.to_string().chars().map(escape).collect()
}

/// The name that a value of an enum has in JSON.
pub fn name(variant: impl Serialize) -> String {
    serde_json::json!(variant)
        .as_str()
        .unwrap_or_default()
        .into()
}
