//! Fits what a worker says that it measured to the items that it reported.

use paceline_engine::Micros;
use paceline_protocol::{ChunkReport, ItemUsage, MAX_MEMORY_BYTES};
use serde::{Deserialize, Serialize};

/// A longer time cannot be true.
const MAX_SECONDS: f64 = 1e9;

/// The time and memory of one item, or of several neighbours. What is not known is `None`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredMeasure", into = "StoredMeasure")]
pub(super) struct Measure {
    /// How many items it covers; never 0.
    pub items: u64,
    /// Their time in all.
    pub time: Option<Micros>,
    /// The most that any of them held.
    pub peak_bytes: Option<u64>,
}

/// The fields of a [`Measure`] in their order. A record may hold many, so their names are left out.
type StoredMeasure = (u64, Option<Micros>, Option<u64>);

impl From<StoredMeasure> for Measure {
    fn from((items, time, peak_bytes): StoredMeasure) -> Self {
        Self {
            items,
            time,
            peak_bytes,
        }
    }
}

impl From<Measure> for StoredMeasure {
    fn from(measure: Measure) -> Self {
        (measure.items, measure.time, measure.peak_bytes)
    }
}

impl Measure {
    pub fn unknown(items: u64) -> Self {
        Self {
            items,
            time: None,
            peak_bytes: None,
        }
    }

    /// Leaves out the figures that cannot be true.
    fn of(usage: ItemUsage) -> Self {
        let is_possible_time = (0.0..=MAX_SECONDS).contains(&usage.seconds);
        let peak_bytes = usage.peak_memory_bytes;
        Self {
            items: usage.items,
            time: is_possible_time.then(|| (usage.seconds * 1e6).round() as Micros),
            peak_bytes: peak_bytes.filter(|&bytes| bytes <= MAX_MEMORY_BYTES),
        }
    }

    /// The same for this many of its items, each with the mean time.
    pub fn part(self, items: u64) -> Self {
        let share =
            |time| (i128::from(time) * i128::from(items) / i128::from(self.items)) as Micros;
        Self {
            items,
            time: self.time.map(share),
            peak_bytes: self.peak_bytes,
        }
    }
}

/// The time of all these items, as far as it is known.
pub(super) fn total_time(measures: &[Measure]) -> Micros {
    let times = measures.iter().filter_map(|measure| measure.time);
    times.fold(0, Micros::saturating_add)
}

/// What was measured of a report's items.
#[derive(Debug, Default, PartialEq)]
pub struct Measures {
    /// These cover exactly the items that are done, in their order.
    pub(super) done: Vec<Measure>,
    /// The item that failed, if one did and it was measured.
    pub(super) failed: Option<Measure>,
}

impl Measures {
    /// A report's `usage` may cover too few items or too many. The rest is then unknown, or is dropped.
    pub fn of(report: &ChunkReport) -> Self {
        let has_failed = report.error.is_some();
        // A worker that gives no `usage` may still say how long the whole chunk took.
        if report.usage.is_empty() && report.seconds > 0.0 {
            let whole_chunk = ItemUsage {
                items: report.done.max(1),
                seconds: report.seconds,
                peak_memory_bytes: report.peak_memory_bytes,
            };
            return Self::fit(&[whole_chunk], report.done, has_failed);
        }
        Self::fit(&report.usage, report.done, has_failed)
    }

    fn fit(usage: &[ItemUsage], done: u64, has_failed: bool) -> Self {
        let mut measures = Self::default();
        let mut uncovered = done;
        for &entry in usage {
            let measure = Measure::of(entry);
            let covered = measure.items.min(uncovered);
            if covered > 0 {
                measures.done.push(measure.part(covered));
                uncovered -= covered;
            }
            let reaches_past_done = measure.items > covered;
            if reaches_past_done {
                measures.failed = has_failed.then(|| measure.part(1));
                break;
            }
        }
        if uncovered > 0 {
            measures.done.push(Measure::unknown(uncovered));
        }
        measures
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};
    use serde_json::{Value, json};

    use super::*;

    /// The measures of the done items and of the failed one, as they are stored.
    fn stored(mut report: Value) -> Value {
        report["start"] = 0.into();
        let measures = Measures::of(&serde_json::from_str(&report.to_string()).unwrap());
        json!([measures.done, measures.failed])
    }

    #[test]
    fn without_usage_the_chunks_time_covers_its_done_items_or_else_the_failed_one() {
        let error = json!({"message": "no"});
        let partly_done = json!({"done": 4, "seconds": 2, "error": error});
        assert_eq!(stored(partly_done), json!([[[4, 2_000_000, null]], null]));
        let none_done = json!({"done": 0, "seconds": 2, "error": error});
        assert_eq!(stored(none_done), json!([[], [1, 2_000_000, null]]));
        let untimed = json!({"done": 4, "seconds": 0});
        assert_eq!(stored(untimed), json!([[[4, null, null]], null]));
    }

    #[test]
    fn an_entry_that_covers_too_many_items_keeps_its_mean() {
        let usage = json!([{"items": 10, "seconds": 1, "peak_memory_bytes": 7}]);
        let report = json!({"done": 2, "seconds": 1, "usage": usage, "error": {"message": "no"}});
        assert_eq!(stored(report), json!([[[2, 200_000, 7]], [1, 100_000, 7]]));
    }

    fn any_usage() -> impl Strategy<Value = ItemUsage> {
        let items = prop_oneof![0..5u64, any::<u64>()];
        let seconds = prop_oneof![0.0..10.0, proptest::num::f64::ANY];
        (items, seconds, any::<Option<u64>>()).prop_map(|(items, seconds, peak_memory_bytes)| {
            ItemUsage {
                items,
                seconds,
                peak_memory_bytes,
            }
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_usage_is_made_to_cover_exactly_the_done_items(
            usage in vec(any_usage(), 0..8),
            done in 0..20u64,
            has_failed: bool,
        ) {
            let measures = Measures::fit(&usage, done, has_failed);
            prop_assert_eq!(measures.done.iter().map(|it| it.items).sum::<u64>(), done);
            prop_assert!(has_failed || measures.failed.is_none());
            for measure in measures.done.iter().chain(&measures.failed) {
                prop_assert!(measure.items > 0);
                prop_assert!(measure.time.is_none_or(|time| time >= 0));
                prop_assert!(measure.peak_bytes.is_none_or(|bytes| bytes <= MAX_MEMORY_BYTES));
            }
        }
    }
}
