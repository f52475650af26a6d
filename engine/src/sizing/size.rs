//! A chunk's size, and the limits that come from the items that are at hand.

use paceline_protocol::SizeRule;

use crate::span::Span;

/// A chunk may run this many times its expected time before it gives back the rest.
pub(super) const TIME_LIMIT_FACTOR: f64 = 1.5;
/// More parts find a deadly item with fewer deaths; fewer cost less where the deaths were chance.
const SUSPECT_PARTS: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Size {
    /// At least 1.
    pub items: u64,
    /// The rule that decided `items`.
    pub rule: SizeRule,
    pub time_limit_seconds: f64,
    /// How long the items should take, if the worker's speed is known.
    pub expected_seconds: Option<f64>,
}

impl Size {
    /// Applies one more limit. The time limit stays, since a smaller chunk needs no shorter one.
    pub fn at_most(self, items: u64, rule: SizeRule) -> Self {
        if items >= self.items {
            return self;
        }
        let share = items as f64 / self.items as f64;
        Self {
            items,
            rule,
            expected_seconds: self.expected_seconds.map(|seconds| seconds * share),
            ..self
        }
    }
}

/// Items that workers died on go out in small parts, so that a few more deaths point at one item.
pub(crate) fn suspect_limit(span: &Span) -> Option<u64> {
    let part = span.size().div_ceil(SUSPECT_PARTS);
    span.history.is_suspect().then_some(part)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SIZE: Size = Size {
        items: 100,
        rule: SizeRule::Target,
        time_limit_seconds: 3.0,
        expected_seconds: Some(2.0),
    };

    #[test]
    fn a_chunk_of_leftover_items_says_so_and_is_expected_to_end_sooner() {
        let leftover = SIZE.at_most(25, SizeRule::Leftover);
        assert_eq!(leftover.items, 25);
        assert_eq!(leftover.rule, SizeRule::Leftover);
        assert_eq!(leftover.expected_seconds, Some(0.5));
        assert_eq!(SIZE.at_most(100, SizeRule::Leftover), SIZE);
    }

    #[test]
    fn items_are_suspect_from_the_second_death_on() {
        let mut span = Span::new(0, 6400);
        span.history.losses = 1;
        assert_eq!(suspect_limit(&span), None);
        span.history.losses = 2;
        assert_eq!(suspect_limit(&span), Some(100));
    }
}
