//! Collects the distinct files of a history, and what each commit does to them.
//!
//! Files are named here by their places in the order of first appearance.

use rustc_hash::FxHashMap;

use super::{
    lineage::Lineages,
    stored::{Base, Commit, File, Versions},
    tree_diff::{Difference, Side},
};
use crate::source::Grammar;

pub struct Differences<'a> {
    /// How to parse the file at a path, or `None` if it is not measured.
    grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>,
    /// The place in `files` of each blob, for each grammar that it is read in.
    places: FxHashMap<(String, Grammar), u32>,
    /// In order of first appearance.
    pub files: Vec<File>,
    /// The number of each measured path, counted in order of first appearance.
    pub paths: FxHashMap<Vec<u8>, u32>,
    pub lineages: Lineages,
    /// The changes of each measured commit that is no merge, with that commit's number.
    pub changes: Vec<(u32, PathChange)>,
    /// The path that a merge of a subtree has put each of these files at. Their own branch has them at its top.
    subtree_paths: FxHashMap<u32, u32>,
}

/// What a measured path holds before and after.
#[derive(Clone, Copy)]
pub struct PathChange {
    /// The number of the file's new path, or of its old one if it is gone.
    pub path: u32,
    pub versions: Versions,
}

impl<'a> Differences<'a> {
    pub fn new(grammar: &'a dyn Fn(&[u8]) -> Option<Grammar>) -> Self {
        Self {
            grammar,
            places: FxHashMap::default(),
            files: Vec::new(),
            paths: FxHashMap::default(),
            lineages: Lineages::default(),
            changes: Vec::new(),
            subtree_paths: FxHashMap::default(),
        }
    }

    /// Fills in a commit's files from its differences. A commit that is only a base changes nothing.
    pub fn add_commit(
        &mut self,
        differences: &[Difference],
        number: u32,
        commit: &mut Commit,
        is_only_base: bool,
    ) {
        let has_known_change = !is_only_base && commit.base != Base::Unknown;
        for difference in differences {
            if has_known_change && commit.is_merge {
                self.follow_merged(difference);
            } else if has_known_change {
                self.follow(difference);
            }
            let Some(change) = self.path_change(difference, number) else {
                continue;
            };
            commit.removed.extend(change.versions.old);
            commit.added.extend(change.versions.new);
            if commit.is_merge {
                self.note_subtree(difference, change);
            } else if has_known_change {
                self.changes.push((number, change));
            }
        }
    }

    /// Gives the changes on a subtree's branch the paths that its files have in this project, which
    /// show whether they are vendored. It is called after the last commit.
    pub fn move_subtree_changes(&mut self) {
        for (_, change) in &mut self.changes {
            let latest = change.versions.new.or(change.versions.old);
            if let Some(&path) = latest.and_then(|file| self.subtree_paths.get(&file)) {
                change.path = path;
            }
        }
    }

    /// Notes a merge that puts a file into a folder, which its branch did not have it in.
    fn note_subtree(&mut self, difference: &Difference, change: PathChange) {
        let (Some(new), Some(file)) = (&difference.new, change.versions.new) else {
            return;
        };
        let first_path = self.files[file as usize].path.as_bytes();
        let folder = new.path.strip_suffix(first_path);
        let is_moved = difference
            .old
            .as_ref()
            .is_some_and(|old| old.path != new.path);
        if !is_moved && folder.is_some_and(|folder| folder.ends_with(b"/")) {
            self.subtree_paths.insert(file, change.path);
        }
    }

    /// The measured ones among differences that stand for no commit.
    pub fn path_changes(&mut self, differences: &[Difference]) -> Vec<PathChange> {
        let changes = differences.iter().map(|it| self.path_change(it, 0));
        changes.flatten().collect()
    }

    /// Counts a change of any source file, since one that is not measured may be moved to where it is.
    fn follow(&mut self, difference: &Difference) {
        let changed = match (&difference.old, &difference.new) {
            (None, None) => return,
            (Some(old), Some(new)) if old.path != new.path => {
                self.lineages.rename(&old.path, &new.path);
                new
            }
            // Only its mode has changed.
            (Some(old), Some(new)) if old.blob == new.blob => return,
            (None, Some(new)) => {
                self.lineages.add(&new.path);
                new
            }
            (Some(old), _) => old,
        };
        self.lineages.count_change(&changed.path);
    }

    /// A merge repeats what its branch did. But a path that no commit has had is the merge's own doing.
    fn follow_merged(&mut self, difference: &Difference) {
        let Some(new) = &difference.new else { return };
        if self.lineages.has_file_at(&new.path) {
            return;
        }
        if let Some(old) = difference.old.as_ref().filter(|old| old.path != new.path) {
            self.lineages.rename(&old.path, &new.path);
        } else if difference.old.is_none()
            && let Some(grammar) = (self.grammar)(&new.path)
            && let Some(&place) = self.places.get(&(new.blob.clone(), grammar))
        {
            // The branch had it in another folder, as when a subtree is merged.
            let original = &self.files[place as usize].path;
            self.lineages.copy(original.as_bytes(), &new.path);
        }
    }

    /// `None` if neither side is measured.
    fn path_change(&mut self, difference: &Difference, commit: u32) -> Option<PathChange> {
        let versions = Versions {
            old: difference
                .old
                .as_ref()
                .and_then(|side| self.place_of(side, commit)),
            new: difference
                .new
                .as_ref()
                .and_then(|side| self.place_of(side, commit)),
        };
        let latest = match versions {
            Versions { new: Some(_), .. } => difference.new.as_ref()?,
            Versions { old: Some(_), .. } => difference.old.as_ref()?,
            _ => return None,
        };
        let next_path = self.paths.len() as u32;
        let path = *self.paths.entry(latest.path.clone()).or_insert(next_path);
        Some(PathChange { path, versions })
    }

    /// A content's place in `files`, if its path is measured. If it is new, it is added as first seen
    /// at this path and commit.
    fn place_of(&mut self, Side { path, blob }: &Side, commit: u32) -> Option<u32> {
        let grammar = (self.grammar)(path)?;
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
        Some(place)
    }
}
