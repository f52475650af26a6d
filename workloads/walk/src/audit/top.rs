//! The heaviest few of a stream.

use std::{cmp::Reverse, ops::Deref};

use serde::{Deserialize, Serialize};

/// An item's place in a [`Top`]. The lesser rank comes first.
///
/// Of equal weights the lesser path wins, so the order of arrival never matters, and a directory
/// comes before all that is under it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank<'a> {
    weight: Reverse<u64>,
    path: &'a [u8],
}

impl<'a> Rank<'a> {
    pub fn new(weight: u64, path: &'a [u8]) -> Self {
        Self {
            weight: Reverse(weight),
            path,
        }
    }

    pub fn weight(self) -> u64 {
        self.weight.0
    }

    pub fn path(self) -> &'a [u8] {
        self.path
    }
}

/// What a [`Top`] can hold.
pub trait Ranked {
    fn rank(&self) -> Rank<'_>;
}

/// At most `N` items, heaviest first.
#[derive(Clone, Serialize, Deserialize)]
pub struct Top<T, const N: usize>(Vec<T>);

impl<T: Ranked, const N: usize> Top<T, N> {
    /// As [`Top::add`], but makes the item only if it is kept.
    pub fn add_with(&mut self, rank: Rank<'_>, make: impl FnOnce() -> T) -> bool {
        let is_kept = self.admits(rank);
        if is_kept {
            self.insert(make());
        }
        is_kept
    }

    /// Keeps an item if its rank is high enough. Returns whether it did.
    pub fn add(&mut self, item: T) -> bool {
        let is_kept = self.admits(item.rank());
        if is_kept {
            self.insert(item);
        }
        is_kept
    }

    /// Removes the item of this rank, if it is here. The caller then adds it again, no lighter.
    pub fn remove(&mut self, rank: Rank<'_>) {
        if let Ok(index) = self.find(rank) {
            self.0.remove(index);
        }
    }

    /// The weight below which nothing is kept.
    pub fn floor(&self) -> u64 {
        self.0.get(N - 1).map_or(0, |last| last.rank().weight())
    }

    fn admits(&self, rank: Rank<'_>) -> bool {
        self.0.get(N - 1).is_none_or(|last| rank < last.rank())
    }

    fn insert(&mut self, item: T) {
        self.0.truncate(N - 1);
        let (Ok(index) | Err(index)) = self.find(item.rank());
        self.0.insert(index, item);
    }

    fn find(&self, rank: Rank<'_>) -> Result<usize, usize> {
        self.0.binary_search_by(|item| item.rank().cmp(&rank))
    }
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
            self.add(item);
        }
    }
}
