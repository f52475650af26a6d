//! Paths as bytes. Each is absolute, and has no empty name, `.` or `..` in it.

use std::{ffi::OsStr, fmt::Write, os::unix::ffi::OsStrExt, path::Path};

pub fn as_path(path: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(path))
}

pub fn of(path: &Path) -> &[u8] {
    path.as_os_str().as_bytes()
}

/// FNV-1a, which every machine and every version computes alike.
pub fn hash(seed: u64, bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .fold(seed ^ 0xcbf2_9ce4_8422_2325, |hash, &byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        })
}

/// Appends a name or a relative path.
pub fn push(path: &mut Vec<u8>, name: &[u8]) {
    if !name.is_empty() && path.last() != Some(&b'/') {
        path.push(b'/');
    }
    path.extend_from_slice(name);
}

pub fn join(path: &[u8], rest: &[u8]) -> Vec<u8> {
    let mut joined = path.to_vec();
    push(&mut joined, rest);
    joined
}

/// The names between a path's slashes.
pub fn names(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    path.split(|&byte| byte == b'/')
        .filter(|name| !name.is_empty())
}

/// The directory that holds a path. `/` holds itself.
pub fn parent(path: &[u8]) -> &[u8] {
    match last_slash(path) {
        Some(slash) => &path[..slash.max(1)],
        None => path,
    }
}

/// A path's name in its directory. That of `/` is empty.
pub fn name(path: &[u8]) -> &[u8] {
    match last_slash(path) {
        Some(slash) => &path[slash + 1..],
        None => &[],
    }
}

fn last_slash(path: &[u8]) -> Option<usize> {
    path.iter().rposition(|&byte| byte == b'/')
}

/// What follows `ancestor` in `path`, if the path is that or lies under it.
pub fn beneath<'a>(path: &'a [u8], ancestor: &[u8]) -> Option<&'a [u8]> {
    let rest = path.strip_prefix(ancestor)?;
    if rest.is_empty() || ancestor == b"/" {
        Some(rest)
    } else {
        rest.strip_prefix(b"/")
    }
}

/// The paths from the root, which is the first `root_len` bytes, down to `path` itself.
pub fn lineage(path: &[u8], root_len: usize) -> impl Iterator<Item = &[u8]> {
    let ends = (root_len..=path.len())
        .filter(move |&end| end == root_len || path.get(end).is_none_or(|&byte| byte == b'/'));
    ends.map(|end| &path[..end])
}

/// How many levels a path lies below its root.
pub fn depth(path: &[u8], root_len: usize) -> usize {
    names(path.get(root_len..).unwrap_or_default()).count()
}

/// Whether this can only mean an entry of the directory in which it is looked up.
pub fn is_name(name: &[u8]) -> bool {
    !matches!(name, b"" | b"." | b"..") && !name.iter().any(|byte| matches!(byte, b'/' | 0))
}

/// Whether this is a path as this module means it.
pub fn is_path(path: &[u8]) -> bool {
    match path.strip_prefix(b"/") {
        Some(b"") => true,
        Some(rest) => rest.split(|&byte| byte == b'/').all(is_name),
        None => false,
    }
}

/// Whether this is a path, and its first `root_len` bytes are itself or a directory above it.
pub fn is_rooted(path: &[u8], root_len: usize) -> bool {
    let root = path.get(..root_len).unwrap_or_default();
    is_path(path) && is_path(root) && beneath(path, root).is_some()
}

/// A name on one line, without loss: `\xNN` for each byte of a control character or of invalid
/// UTF-8, and `\\` for a backslash.
pub fn printable(name: &[u8]) -> String {
    let mut text = String::with_capacity(name.len());
    let escape = |text: &mut String, bytes: &[u8]| {
        for byte in bytes {
            write!(text, "\\x{byte:02x}").expect("writing to a string");
        }
    };
    for chunk in name.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                '\\' => text.push_str("\\\\"),
                // XML, and so XLSX, has no way to write the last two.
                '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{fffe}' | '\u{ffff}' => {
                    escape(&mut text, character.encode_utf8(&mut [0; 4]).as_bytes());
                }
                _ => text.push(character),
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_top_directory_is_a_root_like_any_other() {
        assert_eq!(
            lineage(b"/a/b", 1).collect::<Vec<_>>(),
            [&b"/"[..], b"/a", b"/a/b"]
        );
        assert_eq!(
            lineage(b"/a/b", 2).collect::<Vec<_>>(),
            [&b"/a"[..], b"/a/b"]
        );
        assert_eq!(beneath(b"/a/b", b"/"), Some(&b"a/b"[..]));
        assert_eq!(beneath(b"/ab", b"/a"), None);
        assert_eq!(join(b"/", b"a"), b"/a");
        assert_eq!(parent(b"/a"), b"/");
        assert_eq!(name(b"/a"), b"a");
    }

    #[test]
    fn a_printable_name_keeps_every_byte() {
        assert_eq!(printable(b"caf\xc3\xa9\n\\x\xff"), "café\\x0a\\\\x\\xff");
    }
}
