//! Reads what `git diff-tree` says of one pair of trees after another.

use std::io::{self, BufRead};

use paceline_workload::Error;
use rustc_hash::FxHashMap;

use super::stored::{Base, Commit, File, TipFile};
use crate::source::Grammar;

/// Collects the distinct files of a history while it reads each commit's differences.
pub struct Differences<'a> {
    /// How to parse the file at a path, or `None` if it is not measured.
    grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>,
    /// The place in `files` of each blob, for each grammar that it is read in.
    places: FxHashMap<(String, Grammar), u32>,
    /// In order of first appearance.
    pub files: Vec<File>,
    /// How many commits, merges aside, have changed each path.
    changes: FxHashMap<Vec<u8>, u32>,
}

/// What one path holds before and after a commit, as places in [`Differences::files`].
struct Change {
    old: Option<u32>,
    new: Option<u32>,
}

impl<'a> Differences<'a> {
    pub fn new(grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>) -> Self {
        Self {
            grammar,
            places: FxHashMap::default(),
            files: Vec::new(),
            changes: FxHashMap::default(),
        }
    }

    /// Reads the next pair of trees, and fills in the commit's files.
    pub fn read_commit(
        &mut self,
        out: &mut dyn BufRead,
        number: u32,
        commit: &mut Commit,
    ) -> io::Result<()> {
        let is_a_change = !commit.is_merge && commit.base != Base::Unknown;
        self.read_pair(out, number, |this, path, Change { old, new }| {
            if let Some(old) = old {
                commit.removed.push(old);
            }
            if let Some(new) = new {
                commit.added.push(new);
            }
            if is_a_change && old != new {
                *this.changes.entry(path.into()).or_default() += 1;
            }
        })
    }

    /// Reads the last pair, which is the empty tree and the tip's.
    pub fn read_tip(&mut self, out: &mut dyn BufRead) -> Result<Vec<TipFile>, Error> {
        let mut at_tip = Vec::new();
        self.read_pair(out, 0, |this, path, Change { new, .. }| {
            let Some(file) = new else { return };
            this.files[file as usize].is_at_tip = true;
            let changes = this.changes.get(path).copied().unwrap_or(0);
            at_tip.push(TipFile {
                path: String::from_utf8_lossy(path).into(),
                file,
                changes,
            });
        })?;
        Ok(at_tip)
    }

    /// Reads a line that names the trees, and then `:MODE MODE BLOB BLOB STATUS\0PATH\0` for each
    /// difference.
    fn read_pair(
        &mut self,
        out: &mut dyn BufRead,
        commit: u32,
        mut each: impl FnMut(&mut Self, &[u8], Change),
    ) -> io::Result<()> {
        if out.skip_until(b'\n')? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let mut entry = Vec::new();
        let mut path = Vec::new();
        while out.fill_buf()?.starts_with(b":") {
            for field in [&mut entry, &mut path] {
                field.clear();
                out.read_until(0, field)?;
                field.pop();
            }
            let Some(grammar) = (self.grammar)(&path) else {
                continue;
            };
            let words: Vec<_> = str::from_utf8(&entry[1..])
                .map_err(io::Error::other)?
                .split(' ')
                .collect();
            let [old_mode, new_mode, old, new, ..] = words[..] else {
                return Err(io::ErrorKind::InvalidData.into());
            };
            let mut place = |mode: &str, blob: &str| {
                // Links and submodules have other modes, and do not count.
                let is_regular_file = mode.starts_with("100");
                is_regular_file.then(|| self.place_of(blob, grammar, &path, commit))
            };
            let change = Change {
                old: place(old_mode, old),
                new: place(new_mode, new),
            };
            each(self, &path, change);
        }
        Ok(())
    }

    /// A content's place in `files`. If it is new, it is added as first seen at this path and
    /// commit.
    fn place_of(&mut self, blob: &str, grammar: Grammar, path: &[u8], commit: u32) -> u32 {
        let next_place = self.files.len() as u32;
        let place = *self
            .places
            .entry((blob.into(), grammar))
            .or_insert(next_place);
        if place == next_place {
            self.files.push(File {
                blob: blob.into(),
                grammar,
                bytes: 0,
                is_at_tip: false,
                path: String::from_utf8_lossy(path).into(),
                commit,
            });
        }
        place
    }
}
