//! The heaviest few of a stream.

use std::{cmp::Reverse, ops::Deref};

use serde::{Deserialize, Serialize};

pub trait Ranked {
    /// A weight and a path. Of equal weights the lesser path wins, so the order of arrival never matters,
    /// and a directory comes before all that is under it.
    fn rank(&self) -> (u64, &[u8]);
}

/// At most `N` items, heaviest first.
#[derive(Clone, Serialize, Deserialize)]
pub struct Top<T, const N: usize>(Vec<T>);

impl<T: Ranked, const N: usize> Top<T, N> {
    /// Keeps an item if its rank is high enough, and only then makes it.
    pub fn offer_with(&mut self, rank: (u64, &[u8]), make: impl FnOnce() -> T) -> bool {
        let is_kept = self.admits(rank);
        if is_kept {
            self.insert(make());
        }
        is_kept
    }

    pub fn offer(&mut self, item: T) -> bool {
        let is_kept = self.admits(item.rank());
        if is_kept {
            self.insert(item);
        }
        is_kept
    }

    /// Removes the item of this rank, if it is here. The caller then offers it again, no lighter.
    pub fn withdraw(&mut self, rank: (u64, &[u8])) {
        if let Ok(index) = self.find(rank) {
            self.0.remove(index);
        }
    }

    /// The weight below which nothing is kept.
    pub fn floor(&self) -> u64 {
        self.0.get(N - 1).map_or(0, |last| last.rank().0)
    }

    fn admits(&self, rank: (u64, &[u8])) -> bool {
        self.0
            .get(N - 1)
            .is_none_or(|last| order(rank) < order(last.rank()))
    }

    fn insert(&mut self, item: T) {
        self.0.truncate(N - 1);
        let (Ok(index) | Err(index)) = self.find(item.rank());
        self.0.insert(index, item);
    }

    fn find(&self, rank: (u64, &[u8])) -> Result<usize, usize> {
        self.0
            .binary_search_by(|item| order(item.rank()).cmp(&order(rank)))
    }
}

fn order((weight, path): (u64, &[u8])) -> (Reverse<u64>, &[u8]) {
    (Reverse(weight), path)
}

impl<T, const N: usize> Default for Top<T, N> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T, const N: usize> Deref for Top<T, N> {
    type Target = [T];
    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T, const N: usize> IntoIterator for Top<T, N> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;
    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<T: Ranked, const N: usize> Extend<T> for Top<T, N> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        for item in items {
            self.offer(item);
        }
    }
}
