//! Chooses the items to stop when a worker's items hold more memory than it has.
//!
//! The newest go first, because they lose the least work. The oldest then runs to its end, so the
//! worker always makes progress.

use std::time::Instant;

/// A running item.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub held_bytes: u64,
    /// The memory in its job's `resources`; 0 if the job states none.
    pub stated_bytes: u64,
    pub started: Instant,
}

/// An item to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Victim {
    /// Its place among the candidates.
    pub index: usize,
    /// Whether it would be too large even with nothing beside it.
    pub is_too_large: bool,
}

/// Chooses items until the rest fit in `usable` bytes. No item can ever hold more than `ceiling`.
///
/// An item that is within its stated memory is never chosen. The only item that is left is chosen
/// only if it is over the ceiling.
pub fn choose(candidates: &[Candidate], usable: u64, ceiling: u64) -> Vec<Victim> {
    let held = |index: usize| candidates[index].held_bytes;
    let mut total: u64 = candidates.iter().map(|it| it.held_bytes).sum();
    let mut unprotected: Vec<usize> = (0..candidates.len()).collect();
    unprotected.retain(|&index| held(index) > candidates[index].stated_bytes);
    unprotected.sort_by_key(|&index| candidates[index].started);

    let mut victims = Vec::new();
    for index in unprotected.extract_if(.., |index| held(*index) > ceiling) {
        total -= held(index);
        victims.push(Victim {
            index,
            is_too_large: true,
        });
    }

    let mut newest_first = Vec::new();
    let mut items_left = candidates.len() - victims.len();
    while total > usable && items_left > 1 {
        let Some(index) = unprotected.pop() else {
            break;
        };
        total -= held(index);
        items_left -= 1;
        newest_first.push(index);
    }

    // A small item may have been chosen before a large one that frees enough by itself.
    for index in newest_first.into_iter().rev() {
        if total + held(index) <= usable {
            total += held(index);
        } else {
            victims.push(Victim {
                index,
                is_too_large: false,
            });
        }
    }
    victims
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    /// Items from the oldest to the newest, each as what it holds and what its job states.
    fn candidates(items: &[(u64, u64)]) -> Vec<Candidate> {
        let first_start = Instant::now();
        let mut candidates = Vec::new();
        for (seconds, &(held_bytes, stated_bytes)) in (0..).zip(items) {
            candidates.push(Candidate {
                held_bytes,
                stated_bytes,
                started: first_start + Duration::from_secs(seconds),
            });
        }
        candidates
    }

    /// Which of these items a worker with 700 bytes stops.
    fn stopped(items: &[(u64, u64)]) -> Vec<usize> {
        let victims = choose(&candidates(items), 700, 700);
        victims.iter().map(|victim| victim.index).collect()
    }

    #[test]
    fn the_newest_items_are_stopped_until_the_rest_fit() {
        assert_eq!(stopped(&[(250, 0); 4]), [2, 3]);
    }

    #[test]
    fn a_small_new_item_is_spared_if_a_larger_one_must_go_anyway() {
        assert_eq!(stopped(&[(400, 0), (400, 0), (1, 0), (1, 0)]), [1]);
    }

    #[test]
    fn an_item_within_its_stated_memory_outlasts_an_older_one_that_is_not() {
        assert_eq!(stopped(&[(400, 100), (400, 400)]), [0]);
    }

    #[test]
    fn an_item_that_is_too_large_goes_alone_however_old_it_is() {
        assert_eq!(stopped(&[(701, 0), (300, 0), (300, 0)]), [0]);
    }

    #[test]
    fn a_lone_item_runs_on_while_other_programs_fill_the_machine() {
        assert_eq!(choose(&candidates(&[(600, 0)]), 300, 700), []);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn enough_items_are_stopped_and_none_in_vain(
            items in vec((0..800_u64, prop_oneof![3 => Just(0), 1 => 0..700_u64]), 0..8),
            usable in 100..=700_u64,
        ) {
            let candidates = candidates(&items);
            let victims = choose(&candidates, usable, 700);
            let mut survivors = Vec::new();
            for (index, candidate) in candidates.iter().enumerate() {
                if victims.iter().all(|victim| victim.index != index) {
                    survivors.push(candidate);
                }
            }
            prop_assert_eq!(survivors.len() + victims.len(), candidates.len());

            let left: u64 = survivors.iter().map(|it| it.held_bytes).sum();
            let are_all_protected = survivors.iter().all(|it| it.held_bytes <= it.stated_bytes);
            let is_alone = survivors.len() == 1 && left <= 700;
            prop_assert!(left <= usable || are_all_protected || is_alone);
            for victim in &victims {
                let item = candidates[victim.index];
                prop_assert!(item.held_bytes > item.stated_bytes);
                prop_assert!(left + item.held_bytes > usable);
                prop_assert_eq!(victim.is_too_large, item.held_bytes > 700);
                prop_assert!(victim.is_too_large || !survivors.is_empty());
            }
        }
    }
}
