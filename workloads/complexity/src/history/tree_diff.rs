//! Asks `git diff-tree` how the source files differ in one pair of trees after another.

use std::io::{self, BufRead};

use paceline_workload::Error;

use crate::{git::Git, source::Grammar};

/// The command takes a line with two trees for each pair.
const DIFF_TREE: [&str; 6] = ["diff-tree", "--stdin", "-r", "-z", "--raw", "--no-abbrev"];
/// Git finds a file that was both moved and edited by comparing the deleted files with the added
/// ones. It skips that in a pair with more than `-l` of each.
const FIND_RENAMES: [&str; 2] = ["--find-renames", "-l5000"];
/// Pairs wait for their renames to be found until they have this many differences between them.
const WAITING_DIFFERENCES: usize = 100_000;
const ATTRIBUTES_FILE: &str = ".gitattributes";

/// A regular file in one of the trees.
pub struct Side {
    pub path: Vec<u8>,
    pub blob: String,
}

/// A source file or a `.gitattributes` that differs. The paths of its sides differ too if it was moved.
pub struct Difference {
    pub old: Option<Side>,
    pub new: Option<Side>,
}

/// One pair of trees: its line of input, and what differs.
struct Pair<'a> {
    line: &'a str,
    differences: Vec<Difference>,
}

impl Side {
    pub fn is_attributes(&self) -> bool {
        self.path.ends_with(ATTRIBUTES_FILE.as_bytes())
    }
}

/// Calls `each` with the differences of each pair in turn. `pairs` has a line with two trees' ids for each.
///
/// Renames are sought in a second run of git, on the few pairs that can have any. That run is told
/// which files matter, which spares it from comparing the others but makes each pair slower.
pub fn for_each_pair(
    git: &Git<'_>,
    pairs: &str,
    mut each: impl FnMut(Vec<Difference>) -> Result<(), Error>,
) -> Result<(), Error> {
    let arguments = [&DIFF_TREE[..], &["--no-renames"]].concat();
    git.read(&arguments, pairs.as_bytes(), |out| {
        let mut lines = pairs.split_inclusive('\n').peekable();
        while lines.peek().is_some() {
            let mut waiting = Vec::new();
            let mut count = 0;
            while let Some(line) = lines.next_if(|_| count < WAITING_DIFFERENCES) {
                let differences = read_pair(out)?;
                count += 1 + differences.len();
                waiting.push(Pair { line, differences });
            }
            find_renames(git, &mut waiting)?;
            for pair in waiting {
                each(pair.differences)?;
            }
        }
        Ok(())
    })
}

/// Replaces the differences of the pairs that both delete and add files.
fn find_renames(git: &Git<'_>, pairs: &mut [Pair<'_>]) -> Result<(), Error> {
    let can_have_rename = |pair: &&mut Pair<'_>| {
        let deletes = pair.differences.iter().any(|it| it.new.is_none());
        deletes && pair.differences.iter().any(|it| it.old.is_none())
    };
    let candidates: Vec<_> = pairs.iter_mut().filter(can_have_rename).collect();
    if candidates.is_empty() {
        return Ok(());
    }
    let extensions = Grammar::EXTENSIONS.iter();
    let mut patterns: Vec<_> = extensions.map(|(it, _)| format!("*.{it}")).collect();
    patterns.push(format!("*{ATTRIBUTES_FILE}"));
    let mut arguments = [&DIFF_TREE[..], &FIND_RENAMES, &["--"]].concat();
    arguments.extend(patterns.iter().map(String::as_str));

    let input: String = candidates.iter().map(|pair| pair.line).collect();
    git.read(&arguments, input.as_bytes(), |out| {
        for pair in candidates {
            pair.differences = read_pair(out)?;
        }
        Ok(())
    })
}

/// Reads a line that names the trees, and then `:MODE MODE BLOB BLOB STATUS\0PATH\0` for each
/// difference. A rename has a second path.
fn read_pair(out: &mut dyn BufRead) -> io::Result<Vec<Difference>> {
    if out.skip_until(b'\n')? == 0 {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let mut differences = Vec::new();
    while out.fill_buf()?.starts_with(b":") {
        let entry = read_field(out)?;
        let entry = str::from_utf8(&entry[1..]).map_err(io::Error::other)?;
        let words: Vec<_> = entry.split(' ').collect();
        let [old_mode, new_mode, old_blob, new_blob, status] = words[..] else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let old_path = read_field(out)?;
        let new_path = if status.starts_with('R') {
            read_field(out)?
        } else {
            old_path.clone()
        };
        let old = side(old_mode, old_path, old_blob);
        let new = side(new_mode, new_path, new_blob);
        if old.is_some() || new.is_some() {
            differences.push(Difference { old, new });
        }
    }
    Ok(differences)
}

fn side(mode: &str, path: Vec<u8>, blob: &str) -> Option<Side> {
    // Links and submodules have other modes, and do not count.
    let is_regular_file = mode.starts_with("100");
    let side = Side {
        path,
        blob: blob.into(),
    };
    let matters = Grammar::of(&side.path, &[]).is_some() || side.is_attributes();
    (is_regular_file && matters).then_some(side)
}

fn read_field(out: &mut dyn BufRead) -> io::Result<Vec<u8>> {
    let mut field = Vec::new();
    out.read_until(0, &mut field)?;
    field.pop();
    Ok(field)
}
