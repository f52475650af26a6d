//! Escapes the characters with which a user's text could steer a terminal or forge a line.

use std::fmt::{Display, Write};

/// Whether a character moves the cursor, starts a terminal's command, or reorders the text around it.
fn is_unsafe(c: char) -> bool {
    let is_line_separator = matches!(c, '\u{2028}' | '\u{2029}');
    let sets_direction = matches!(
        c,
        '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    );
    c.is_control() || is_line_separator || sets_direction
}

/// The text as one line. Escaping it again changes nothing.
pub fn line(text: impl Display) -> String {
    escape_all_but(&text.to_string(), &[])
}

/// The text with its lines and tabs.
pub fn lines(text: impl Display) -> String {
    escape_all_but(&text.to_string().replace("\r\n", "\n"), &['\n', '\t'])
}

/// JSON with the same meaning. JSON has escaped some of the characters already, but allows the rest.
pub fn json(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            // These three can only be the space between values.
            '\n' | '\t' => escaped.push(c),
            '\r' => {}
            _ if is_unsafe(c) => write!(escaped, "\\u{:04x}", c as u32).expect("a string"),
            _ => escaped.push(c),
        }
    }
    escaped
}

fn escape_all_but(text: &str, kept: &[char]) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if is_unsafe(c) && !kept.contains(&c) {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "é\u{1b}[2J\u{9b}\r\u{202e}\tx\r\ny";

    #[test]
    fn only_what_is_unsafe_is_escaped() {
        assert_eq!(line(TEXT), r"é\u{1b}[2J\u{9b}\r\u{202e}\tx\r\ny");
        assert_eq!(line(line(TEXT)), line(TEXT));
        assert_eq!(lines(TEXT), "é\\u{1b}[2J\\u{9b}\\r\\u{202e}\tx\ny");
    }

    #[test]
    fn escaped_json_means_the_same() {
        let escaped = json(&serde_json::to_string(TEXT).unwrap());
        assert!(!escaped.contains(is_unsafe));
        assert_eq!(serde_json::from_str::<String>(&escaped).unwrap(), TEXT);
    }
}
