//! Helpers for text that need not be UTF-8, as arguments, file names and commands are.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::PathBuf};

pub type Bytes = Vec<u8>;

pub fn to_path(bytes: &[u8]) -> PathBuf {
    PathBuf::from(OsStr::from_bytes(bytes))
}

pub fn contains(bytes: &[u8], part: &[u8]) -> bool {
    memchr::memmem::find(bytes, part).is_some()
}

/// Replaces every occurrence of `old`, which must not be empty.
pub fn replace(bytes: &[u8], old: &[u8], new: &[u8]) -> Bytes {
    let mut replaced = Vec::with_capacity(bytes.len());
    let mut done = 0;
    for start in memchr::memmem::find_iter(bytes, old) {
        replaced.extend_from_slice(&bytes[done..start]);
        replaced.extend_from_slice(new);
        done = start + old.len();
    }
    replaced.extend_from_slice(&bytes[done..]);
    replaced
}

/// Whether the byte is white space. Unlike [`u8::is_ascii_whitespace`], this counts the vertical tab.
pub fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

pub fn is_blank(bytes: &[u8]) -> bool {
    bytes.iter().copied().all(is_space)
}
