//! The sizes below which a file or a directory cannot be among a job's largest.
//!
//! A worker learns them from its own earlier chunks, and leaves smaller rows out of its later ones.
//! That holds even if an earlier chunk was never counted, since its part of the tree is then
//! walked again.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use crate::{
    audit::{Ranked, Top},
    paths,
    piece::Piece,
};

/// The largest that one worker has seen in one job.
#[derive(Default)]
pub struct Floors {
    pub directories: Floor,
    /// By uid.
    files: FxHashMap<u32, Floor>,
}

impl Floors {
    /// The size below which a file is not among its owner's largest.
    pub fn of_files(&self, uid: u32) -> u64 {
        self.files.get(&uid).map_or(0, |floor| floor.least)
    }

    pub fn learn(&mut self, piece: &Piece) {
        self.directories.learn(&piece.largest_directories);
        for (&uid, files) in &piece.largest_files {
            self.files.entry(uid).or_default().learn(files);
        }
    }
}

/// The floor of one ranking.
#[derive(Default)]
pub struct Floor {
    /// Nothing lighter can be ranked. It is 0 until the ranking is known to be full.
    pub least: u64,
    /// The greatest weights, in order. Each has a hash of its path, so a repeated chunk adds nothing.
    heaviest: Vec<Reverse<(u64, u64)>>,
}

impl Floor {
    fn learn<T: Ranked, const N: usize>(&mut self, ranking: &Top<T, N>) {
        for rank in ranking.iter().map(Ranked::rank) {
            let entry = Reverse((rank.weight(), paths::hash(0, rank.path())));
            if let Err(index) = self.heaviest.binary_search(&entry) {
                self.heaviest.insert(index, entry);
                self.heaviest.truncate(N);
            }
        }
        if let Some(&Reverse((weight, _))) = self.heaviest.get(N - 1) {
            self.least = weight;
        }
    }
}

#[cfg(test)]
mod tests {
    use paceline_protocol::Text;

    use super::*;
    use crate::audit::Extreme;

    #[test]
    fn a_floor_rises_only_once_enough_different_paths_are_above_it() {
        let mut floor = Floor::default();
        let mut learn = |measure, path: &[u8]| {
            let mut ranking = Top::<Extreme, 2>::default();
            let path = Text(path.to_vec());
            ranking.add(Extreme { measure, path });
            floor.learn(&ranking);
            floor.least
        };
        assert_eq!(learn(9, b"/a"), 0);
        assert_eq!(learn(9, b"/a"), 0);
        assert_eq!(learn(5, b"/b"), 5);
        assert_eq!(learn(7, b"/c"), 7);
    }
}
