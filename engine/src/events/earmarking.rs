//! Finds work for a slot while its worker keeps capacity for a wide item, and begins and ends that.

use paceline_workload::Kind;

use super::placement;
use crate::{
    earmarks::Earmark,
    effect::Effect,
    keys::WorkerKey,
    offers::{self, Search, Work},
    state::State,
    time::{Micros, micros},
    timers::Timer,
};

/// Chunks that are in a wide item's way are asked back after this long, so that those that were
/// leased a moment ago have reached the worker.
const RECALL_DELAY_SECONDS: f64 = 0.1;

/// Finds work that fits now. A job whose turn it is, and whose item does not fit, keeps its turn on
/// this worker until it does.
pub(super) fn work_that_fits(state: &mut State, search: &mut Search) -> Option<Work> {
    let kept_for = state.earmarks.get(search.worker).map(|it| it.job);
    let mut first = kept_for.and_then(|job| offers::pending_items(state, search, job));
    if first.is_none() {
        state.earmarks.remove(search.worker);
        first = placement::any_work(state, search);
    }
    let first = first?;
    if first.fit.devices.is_some() {
        state.earmarks.remove(search.worker);
        return Some(first);
    }

    let earmark = keep_capacity(state, search, first);
    search.may_earmark = false;
    search.has_passed_over_work = true;
    search.kept_capacity = Some(offers::kept_capacity(state, search.worker, earmark));
    search.repeat_in(offers::CHECK_SECONDS);
    placement::any_work(state, search)
}

/// Asks back the chunks that keep the worker's wide item waiting, if it could then start soon.
pub(super) fn clear_the_way(state: &mut State, now: Micros, worker: WorkerKey) {
    let Some(earmark) = state.earmarks.get(worker).filter(|it| it.is_soon) else {
        return;
    };
    let mut requests = Vec::new();
    for lease in offers::chunks_in_the_way(state, now, worker, earmark.weight) {
        let kind = state.jobs[lease.chunk.job].settings().shape.kind;
        if lease.is_reserved() {
            requests.push(Effect::TakeBack(lease.chunk, worker));
        } else if kind == Kind::Items && lease.span.size() > 1 {
            requests.push(Effect::Recall(lease.chunk, worker));
        }
    }
    state.effects.extend(requests);
}

fn keep_capacity(state: &mut State, search: &Search, work: Work) -> Earmark {
    let worker = search.worker;
    let earlier = state.earmarks.get(worker);
    let earmark = Earmark {
        since: earlier.map_or(search.now, |it| it.since),
        job: work.job,
        weight: work.fit.weight,
        is_soon: offers::is_soon(state, search.now, worker, work.fit.weight),
    };
    let was_soon = earlier.is_some_and(|it| it.is_soon);
    if earmark.is_soon && !was_soon {
        let due = search.now + micros(RECALL_DELAY_SECONDS);
        state.timers.set(due, Timer::Earmark(worker));
    }
    state.earmarks.set(worker, earmark);
    let most = state.most_earmarks(work.job, &state.jobs[work.job]);
    state.may_have_new_work |= state.earmarks.keep_at_most(work.job, most);
    earmark
}
