//! Counts the commits that change each file, and follows the file when it is moved.
//!
//! Commits come in order of time, from all branches. So a file's old path still counts for it,
//! because a branch that has not seen the move may edit it there.

use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Lineages {
    paths: FxHashMap<Vec<u8>, PathState>,
    /// How many commits have changed each file.
    changes: Vec<u32>,
}

#[derive(Clone, Copy)]
struct PathState {
    /// The index in [`Lineages::changes`] of the last file that had this path.
    file: usize,
    /// Whether that file has moved on, so that a file added here is another one.
    has_moved: bool,
}

impl Lineages {
    pub fn changes_of(&self, path: &[u8]) -> u32 {
        let state = self.paths.get(path);
        state.map_or(0, |state| self.changes[state.file])
    }

    pub fn count_change(&mut self, path: &[u8]) {
        let file = self.file_at(path);
        self.changes[file] += 1;
    }

    /// Whether some commit has had a file here, which has not moved on.
    pub fn has_file_at(&self, path: &[u8]) -> bool {
        self.paths.get(path).is_some_and(|state| !state.has_moved)
    }

    /// A file that was deleted and comes back keeps its count.
    pub fn add(&mut self, path: &[u8]) {
        if !self.has_file_at(path) {
            self.paths.remove(path);
        }
    }

    pub fn rename(&mut self, from: &[u8], to: &[u8]) {
        let file = self.file_at(from);
        self.set(from, file, true);
        self.set(to, file, false);
    }

    /// Gives a new path a count of its own, which starts from that of the original.
    pub fn copy(&mut self, original: &[u8], to: &[u8]) {
        self.changes.push(self.changes_of(original));
        self.set(to, self.changes.len() - 1, false);
    }

    fn file_at(&mut self, path: &[u8]) -> usize {
        if let Some(state) = self.paths.get(path) {
            return state.file;
        }
        let file = self.changes.len();
        self.changes.push(0);
        self.set(path, file, false);
        file
    }

    fn set(&mut self, path: &[u8], file: usize, has_moved: bool) {
        self.paths
            .insert(path.into(), PathState { file, has_moved });
    }
}
