//! Numbers a history's distinct files, in the order in which they are scored.
//!
//! Git stores most files as deltas against others. A chunk is cheap to send and to unpack if its
//! files' bases are in it too, so a delta gets a number near its base's. Before it has a number, a
//! file is named by its place in the order of first appearance.

use rustc_hash::{FxHashMap, FxHashSet};

use super::stored::File;

/// The files are scored in up to this many periods of the history, oldest first, so that a long job
/// has rows to show while it runs.
const PERIODS: usize = 16;
const FILES_IN_SHORTEST_PERIOD: usize = 8192;

pub struct Numbered {
    /// In order of number.
    pub files: Vec<File>,
    /// Each file's number, in order of first appearance.
    pub numbers: Vec<u32>,
    /// The number of each file's base, in order of number.
    pub bases: Vec<Option<u32>>,
}

/// `files` and their `bases` are in order of place.
pub fn number_files(files: Vec<File>, bases: &[Option<u32>], at_tip: &FxHashSet<u32>) -> Numbered {
    let period_len = files.len().div_ceil(PERIODS).max(FILES_IN_SHORTEST_PERIOD);
    let mut places = Vec::from_iter(0..files.len() as u32);
    let mut order = Vec::new();
    let mut older = Vec::new();
    for period in places.chunks_mut(period_len) {
        // The name comes before the folder, so that a file stays together when it is moved.
        period.sort_by_cached_key(|&place| {
            Vec::from_iter(files[place as usize].path.rsplitn(2, '/'))
        });
        // The tip's files come first, in an order that does not depend on how git has packed them.
        // Their numbers break the ties among the worst functions.
        let (of_tip, others): (Vec<_>, Vec<_>) =
            period.iter().partition(|&place| at_tip.contains(place));
        order.extend(of_tip);
        older.extend(deltas_after_bases(&others, bases));
    }
    order.extend(older);

    let mut numbers = vec![0; files.len()];
    for (number, &place) in (0..).zip(&order) {
        numbers[place as usize] = number;
    }
    let base_number = |&place: &u32| bases[place as usize].map(|base| numbers[base as usize]);
    let bases = order.iter().map(base_number).collect();
    let mut numbered: Vec<_> = numbers.iter().zip(files).collect();
    numbered.sort_unstable_by_key(|&(number, _)| number);
    Numbered {
        files: numbered.into_iter().map(|(_, file)| file).collect(),
        numbers,
        bases,
    }
}

/// Reorders places so that each is followed by the deltas against it, each with its own deltas.
fn deltas_after_bases(places: &[u32], bases: &[Option<u32>]) -> Vec<u32> {
    let mut deltas = FxHashMap::<u32, Vec<u32>>::default();
    let mut waiting: FxHashSet<u32> = places.iter().copied().collect();
    let mut roots = Vec::new();
    for &place in places {
        match bases[place as usize].filter(|base| waiting.contains(base)) {
            Some(base) => deltas.entry(base).or_default().push(place),
            None => roots.push(place),
        }
    }
    let mut order = Vec::new();
    // Two packs may each hold one of two files as a delta against the other, so that neither is a root.
    for &start in roots.iter().chain(places) {
        let mut stack = vec![start];
        while let Some(place) = stack.pop() {
            if waiting.remove(&place) {
                order.push(place);
                stack.extend(deltas.get(&place).into_iter().flatten().rev());
            }
        }
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deltas_follow_their_bases_and_a_cycle_loses_no_file() {
        let bases = [Some(3), None, Some(1), Some(1), Some(5), Some(4), Some(9)];
        let order = deltas_after_bases(&[0, 1, 2, 3, 4, 5, 6], &bases);
        assert_eq!(order, [1, 2, 3, 0, 6, 4, 5]);
    }
}
