//! Quotes an argument so that a shell reads it as one word of plain text.

use std::path::Path;

use crate::bytes::Bytes;

/// The families of shells that read quoted text differently.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Dialect {
    #[default]
    Posix,
    /// A backslash is special even between single quotes.
    Fish,
    /// A line end and `!` are special even between single quotes.
    Csh,
}

impl Dialect {
    pub fn of(shell: &Path) -> Self {
        match shell.file_name().and_then(|name| name.to_str()) {
            Some("fish") => Self::Fish,
            Some("csh" | "tcsh" | "bsd-csh") => Self::Csh,
            _ => Self::Posix,
        }
    }

    /// The spelling is GNU parallel's, because `--dry-run` and the job log show it.
    pub fn quote(self, word: &[u8]) -> Bytes {
        if word.is_empty() {
            return b"''".to_vec();
        }
        if word.iter().copied().all(is_plain) {
            return word.to_vec();
        }
        let mut quoted = vec![b'\''];
        for &byte in word {
            match (self, byte) {
                (_, b'\'') => quoted.extend_from_slice(br#"'"'"'"#),
                (Self::Fish, b'\\') | (Self::Csh, b'\n' | b'!') => quoted.extend([b'\\', byte]),
                _ => quoted.push(byte),
            }
        }
        quoted.push(b'\'');
        let trimmed = quoted.strip_prefix(b"''").unwrap_or(&quoted);
        trimmed.strip_suffix(b"''").unwrap_or(trimmed).to_vec()
    }
}

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"-_.+/".contains(&byte)
}
