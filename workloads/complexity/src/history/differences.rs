//! Reads what `git diff-tree` says of one pair of trees after another.

use std::io::{self, BufRead};

use paceline_workload::Error;
use rustc_hash::FxHashMap;

use super::{Base, Commit, File, TipFile};
use crate::source::Grammar;

pub struct Differences<'a> {
    grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>,
    numbers: FxHashMap<(String, Grammar), u32>,
    /// In order of first appearance.
    pub files: Vec<File>,
    changes: FxHashMap<Vec<u8>, u32>,
}

impl<'a> Differences<'a> {
    pub fn new(grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>) -> Self {
        Self {
            grammar,
            numbers: FxHashMap::default(),
            files: Vec::new(),
            changes: FxHashMap::default(),
        }
    }

    pub fn read_commit(
        &mut self,
        out: &mut dyn BufRead,
        number: u32,
        commit: &mut Commit,
    ) -> io::Result<()> {
        let is_a_change = !commit.is_merge && commit.base != Base::Unknown;
        self.read_pair(out, number, |this, path, [old, new]| {
            commit.removed.extend(old);
            commit.added.extend(new);
            if is_a_change && old != new {
                *this.changes.entry(path.into()).or_default() += 1;
            }
        })
    }

    pub fn read_tip(&mut self, out: &mut dyn BufRead) -> Result<Vec<TipFile>, Error> {
        let mut at_tip = Vec::new();
        self.read_pair(out, 0, |this, path, [_, new]| {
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

    /// A line that names the trees, and then `:MODE MODE BLOB BLOB STATUS\0PATH\0` for each difference.
    fn read_pair(
        &mut self,
        out: &mut dyn BufRead,
        commit: u32,
        mut each: impl FnMut(&mut Self, &[u8], [Option<u32>; 2]),
    ) -> io::Result<()> {
        if out.skip_until(b'\n')? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (mut entry, mut path) = (Vec::new(), Vec::new());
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
            // Only regular files count: not links, and not submodules.
            let files = [(old_mode, old), (new_mode, new)].map(|(mode, blob)| {
                mode.starts_with("100").then(|| {
                    *self
                        .numbers
                        .entry((blob.into(), grammar))
                        .or_insert_with(|| {
                            let path = String::from_utf8_lossy(&path).into();
                            self.files.push(File {
                                blob: blob.into(),
                                grammar,
                                bytes: 0,
                                is_at_tip: false,
                                path,
                                commit,
                            });
                            self.files.len() as u32 - 1
                        })
                })
            });
            each(self, &path, files);
        }
        Ok(())
    }
}
