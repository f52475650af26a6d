//! Keeps the secrets among a program's arguments out of its last message.
//!
//! An error often quotes the argument at fault, and a URL or a token in the wrong place is a common fault.

use std::{cmp::Reverse, ffi::OsString};

use paceline_protocol::without_secrets;

/// All of the value of these flags is a secret, even if it is malformed.
const SECRET_FLAGS: [&str; 2] = ["--token", "--webhook"];
/// Anything shorter is no real secret, and may well be an ordinary word of the message.
const SHORTEST_SECRET: usize = 8;

/// Gives the message with each quoted argument in a form that has no secret.
pub(crate) fn hide(message: &str, arguments: &[OsString]) -> String {
    let mut replacements = Vec::new();
    let mut previous = "";
    for argument in arguments.iter().filter_map(|argument| argument.to_str()) {
        let (flag, value) = match argument.split_once('=') {
            Some((flag, value)) if flag.starts_with("--") => (flag, value),
            _ => (previous, argument),
        };
        let is_all_secret = SECRET_FLAGS.contains(&flag) && !value.starts_with("--");
        let shown = if is_all_secret {
            "...".into()
        } else {
            without_secrets(value)
        };
        if shown != value && value.len() >= SHORTEST_SECRET {
            replacements.push((value, shown));
        }
        previous = argument;
    }
    // One argument may be a part of another.
    replacements.sort_by_key(|(value, _)| Reverse(value.len()));
    let mut message = message.to_owned();
    for (value, shown) in replacements {
        message = message.replace(value, &shown);
    }
    message
}
