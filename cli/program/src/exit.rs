//! Turns the error that ends a program into a message and an exit code.

use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

use paceline_protocol::Code;

use crate::{printable, secret_arguments};

const FAILURE: u8 = 1;
const MISUSE: u8 = 2;
/// What a shell reports for a program that SIGPIPE has ended.
const BROKEN_PIPE: u8 = 141;

/// An error that ends the program with this code and no message.
#[derive(Debug, thiserror::Error)]
#[error("exit code {0}")]
pub struct Exit(u8);

impl Exit {
    /// What a shell reports for a program that Ctrl-C has ended.
    pub const INTERRUPTED: Self = Self(130);
    pub(crate) const MISUSE: Self = Self(MISUSE);

    pub(crate) fn now(self) -> ! {
        std::process::exit(self.0.into())
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Misuse(String);

/// An error in the flags or the files that the program was given. Its exit code is 2.
pub fn misuse(cause: impl Display) -> anyhow::Error {
    Misuse(cause.to_string()).into()
}

/// Prints the error, if it has a message, and gives its exit code.
pub(crate) fn report(error: &anyhow::Error) -> ExitCode {
    if let Some(Exit(code)) = error.downcast_ref() {
        return ExitCode::from(*code);
    }
    if let Some(error) = error.downcast_ref::<io::Error>()
        && error.kind() == io::ErrorKind::BrokenPipe
    {
        return ExitCode::from(BROKEN_PIPE);
    }
    let arguments: Vec<_> = std::env::args_os().collect();
    let message = secret_arguments::hide(&format!("{error:#}"), &arguments);
    let message = printable::line(format_args!("{message}"));
    // If standard error cannot be written, there is nowhere else to say so.
    let _ = writeln!(io::stderr(), "error: {message}");
    ExitCode::from(if is_misuse(error) { MISUSE } else { FAILURE })
}

fn is_misuse(error: &anyhow::Error) -> bool {
    match error.downcast_ref::<paceline_client::Error>() {
        Some(paceline_client::Error::SetUp(_)) => true,
        Some(refusal) => matches!(
            refusal.code(),
            Some(Code::InvalidInput | Code::MalformedBody | Code::TooLarge)
        ),
        None => error.is::<Misuse>(),
    }
}
