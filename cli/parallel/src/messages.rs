//! What `paceline parallel` itself tells the user, on standard error.

use std::{
    borrow::Cow,
    fmt::Display,
    io::{self, Write},
};

/// Prints one line, with a prefix that tells it from what the tasks print.
pub fn say(message: impl Display) {
    let line = format!("paceline parallel: {message}\n");
    // If standard error is closed, there is nowhere to report that.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// The bytes as text for a message.
pub fn text(bytes: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(bytes)
}

/// The start of a command or an argument that may be very long, as text for a message.
pub fn shortened(bytes: &[u8]) -> String {
    const MOST_BYTES: usize = 200;
    if bytes.len() <= MOST_BYTES {
        return text(bytes).into_owned();
    }
    format!("{}...", text(&bytes[..MOST_BYTES]))
}
