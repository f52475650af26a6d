//! Reads what `git diff-tree` says of one pair of trees after another.

use std::io::{self, BufRead};

use crate::source::Grammar;

/// The arguments of a command that takes a line with two trees for each pair.
///
/// Git finds a file that was both moved and edited by comparing the deleted files with the added
/// ones. It skips that in a commit with more than `-l` of each. The patterns spare it from comparing
/// files that are not source.
pub fn arguments() -> Vec<String> {
    let options = "diff-tree --stdin -r -z --raw --no-abbrev --find-renames -l5000 --";
    let mut arguments: Vec<_> = options.split(' ').map(String::from).collect();
    arguments.push("*.gitattributes".into());
    for (extension, _) in Grammar::EXTENSIONS {
        arguments.push(format!("*.{extension}"));
    }
    arguments
}

/// A regular file in one of the trees.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    pub path: &'a [u8],
    pub blob: &'a str,
}

/// A file that differs. The paths of its sides differ too if it was moved.
pub struct Difference<'a> {
    pub old: Option<Side<'a>>,
    pub new: Option<Side<'a>>,
}

/// Reads a line that names the trees, and then `:MODE MODE BLOB BLOB STATUS\0PATH\0` for each
/// difference. A rename has a second path.
pub fn read_pair(out: &mut dyn BufRead, mut each: impl FnMut(Difference<'_>)) -> io::Result<()> {
    if out.skip_until(b'\n')? == 0 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let mut entry = Vec::new();
    let mut old_path = Vec::new();
    let mut new_path = Vec::new();
    while out.fill_buf()?.starts_with(b":") {
        read_field(out, &mut entry)?;
        let entry = str::from_utf8(&entry[1..]).map_err(io::Error::other)?;
        let words: Vec<_> = entry.split(' ').collect();
        let [old_mode, new_mode, old_blob, new_blob, status] = words[..] else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        read_field(out, &mut old_path)?;
        if status.starts_with('R') {
            read_field(out, &mut new_path)?;
        } else {
            new_path.clone_from(&old_path);
        }
        each(Difference {
            old: side(old_mode, &old_path, old_blob),
            new: side(new_mode, &new_path, new_blob),
        });
    }
    Ok(())
}

fn side<'a>(mode: &str, path: &'a [u8], blob: &'a str) -> Option<Side<'a>> {
    // Links and submodules have other modes, and do not count.
    let is_regular_file = mode.starts_with("100");
    is_regular_file.then_some(Side { path, blob })
}

fn read_field(out: &mut dyn BufRead, field: &mut Vec<u8>) -> io::Result<()> {
    field.clear();
    out.read_until(0, field)?;
    field.pop();
    Ok(())
}
