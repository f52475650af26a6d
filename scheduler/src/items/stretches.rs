//! Divides a part of a job into stretches of items that are in the same state.

use crate::store::unfinished::{ItemState, Stretch, Unfinished};

/// Stretches that cover each item from `from` to the end of the part exactly once, in order.
pub(super) fn divide(from: u64, part: Unfinished) -> Vec<Stretch> {
    let mut unfinished = part.stretches;
    // Of two chunks with the same items, the one that runs comes first and so is the one that is shown.
    unfinished.sort_by_key(|stretch| {
        let is_running = matches!(stretch.state, ItemState::Running { .. });
        (stretch.items.start, !is_running)
    });

    let mut divided = Vec::new();
    let mut next = from;
    let mut extend_to = |end: u64, state| {
        let end = end.min(part.end);
        if next < end {
            let items = next..end;
            divided.push(Stretch { items, state });
            next = end;
        }
    };
    for stretch in unfinished {
        extend_to(stretch.items.start, ItemState::Finished);
        extend_to(stretch.items.end, stretch.state);
    }
    extend_to(part.end, ItemState::Finished);
    divided
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn any_stretch() -> impl Strategy<Value = Stretch> {
        (0..40u64, 0..6u64).prop_map(|(start, length)| Stretch {
            items: start..start + length,
            state: ItemState::Failed,
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn each_item_comes_once_and_is_finished_unless_a_stretch_has_it(
            stretches in vec(any_stretch(), 0..8),
            from in 0..40u64,
            end in 0..50u64,
        ) {
            let part = Unfinished { stretches: stretches.clone(), end };
            let mut seen = Vec::new();
            for stretch in divide(from, part) {
                for index in stretch.items {
                    let is_unfinished = stretches.iter().any(|it| it.items.contains(&index));
                    prop_assert_eq!(stretch.state != ItemState::Finished, is_unfinished);
                    seen.push(index);
                }
            }
            prop_assert_eq!(seen, Vec::from_iter(from..end));
        }
    }
}
