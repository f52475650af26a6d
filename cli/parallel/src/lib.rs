//! `paceline parallel`: runs command lines that were written for GNU parallel.
//!
//! A run goes through these modules in order:
//! `options` reads the command line, `input` cuts the input into work, `tasks` fills in the placeholders,
//! `driver` submits each task to a [`backend`], and `output` prints and records what comes back.

pub mod backend;
mod bytes;
mod driver;
mod fleet;
mod halt;
mod inbox;
mod input;
mod input_reader;
mod local;
mod messages;
mod options;
mod output;
mod pattern;
mod place;
mod quoting;
mod run;
mod shell;
mod signals;
mod slots;
mod tasks;
mod template;
mod templates;
mod temporary;
#[cfg(test)]
mod tests;
mod variables;

use std::{ffi::OsString, os::unix::ffi::OsStringExt, process::ExitCode};

use crate::{backend::Connect, messages::say, options::Defaults, signals::OTHER_ERROR};

/// What a shell reports for a program that SIGPIPE has killed.
const CLOSED_PIPE: u8 = 141;

/// Runs the words that follow `paceline parallel`.
///
/// It handles signals from then on, and ends the process on SIGINT, SIGQUIT and SIGTERM.
pub fn main(arguments: Vec<OsString>, connect: Connect<'_>) -> ExitCode {
    let code = match obey(arguments, connect) {
        Ok(code) => code,
        Err(error) if output::is_closed_pipe(&error) => CLOSED_PIPE,
        Err(error) => {
            say(format!("error: {error:#}"));
            OTHER_ERROR
        }
    };
    ExitCode::from(code)
}

fn obey(arguments: Vec<OsString>, connect: Connect<'_>) -> anyhow::Result<u8> {
    let words = arguments.into_iter().map(OsString::into_vec).collect();
    let options = options::parse(words, &Defaults::of_this_user())?;
    if options.has("help") {
        output::print(include_str!("help.txt"))?;
    } else if options.has("version") {
        output::print(concat!(
            "paceline parallel ",
            env!("CARGO_PKG_VERSION"),
            "\n"
        ))?;
    } else if options.has("record-env") {
        variables::record_names()?;
    } else {
        options::check(&options)?.iter().for_each(say);
        return run::run(&options, connect);
    }
    Ok(0)
}
