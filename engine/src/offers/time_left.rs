//! A worker that must leave at a known time gets no item that would last beyond it.

use crate::{
    history::History,
    keys::{JobKey, Place},
    state::State,
    time::{Micros, seconds},
};

/// An item's time is multiplied by this. It may be slower than the mean, and one that was cut off needs longer than it ran.
const MARGIN: f64 = 1.1;
/// A worker is fresh while its age is under this part of the time that it has left. A new one would have little more.
const FRESH_PART: f64 = 0.1;

/// An item would take longer than its worker stays.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeLack {
    pub item_seconds: f64,
    pub seconds_left: f64,
}

/// `None` if an item with this history that starts at `start` should end in time, or nothing tells.
pub(crate) fn time_lack(
    state: &State,
    start: Micros,
    key: JobKey,
    place: Place,
    history: &History,
) -> Option<TimeLack> {
    let worker = state.fleet.worker(place.worker);
    let leaves_at = worker.leaves_at()?;
    let seconds_left = seconds(leaves_at - start).max(0.0);
    let is_fresh = seconds(start - worker.joined_at()) < FRESH_PART * seconds_left;

    let item_seconds = match expected_item_seconds(state, key, place) {
        // With a margin here, an item that only just fits into an allocation would never run.
        Some(expected) if is_fresh => expected,
        Some(expected) => MARGIN * expected,
        None => MARGIN * longest_run_so_far(state, start, key),
    };
    let item_seconds = item_seconds.max(MARGIN * seconds(history.unfinished_after));
    (item_seconds >= seconds_left).then_some(TimeLack {
        item_seconds,
        seconds_left,
    })
}

/// How long a new worker must stay to get any of the job's pending items.
pub(crate) fn least_seconds_for_an_item(state: &State, now: Micros, key: JobKey) -> f64 {
    let job = &state.jobs[key];
    let mean = job.observed().and_then(|it| it.item_time.mean_seconds());
    let for_any = mean.unwrap_or_else(|| MARGIN * longest_run_so_far(state, now, key));
    let cut_off_after = job.ready_spans().map(|span| span.history.unfinished_after);
    match cut_off_after.min() {
        Some(shortest) if job.fresh_items() == 0 => for_any.max(MARGIN * seconds(shortest)),
        _ => for_any,
    }
}

/// By the worker's own pace if it has one, and otherwise by that of the job's other workers.
fn expected_item_seconds(state: &State, key: JobKey, place: Place) -> Option<f64> {
    match state.speeds.pace(key, place) {
        Some(pace) => Some(pace.fixed_seconds().unwrap_or(0.0) + pace.rate().recip()),
        None => state.jobs[key].observed()?.item_time.mean_seconds(),
    }
}

/// For a job that has timed no item: the longest that one has run without an end.
fn longest_run_so_far(state: &State, now: Micros, key: JobKey) -> f64 {
    let observed = state.jobs[key].observed();
    let unfinished = observed.map_or(0.0, |it| it.item_time.longest_unfinished_seconds());
    let oldest = state.leases.of_job(key).find(|it| !it.is_reserved());
    let running = oldest.map_or(0.0, |it| seconds(now - it.since) / it.span.size() as f64);
    unfinished.max(running)
}
