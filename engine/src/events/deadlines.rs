//! Routes each timer that is due to the function that handles it.

use super::{earmarking, lapses, lifecycle, recall, results, retries, stalls, workers};
use crate::{state::State, time::Micros, timers::Timer};

pub(crate) fn tick(state: &mut State, now: Micros) {
    while let Some(timer) = state.timers.pop_due(now) {
        match timer {
            Timer::JobStart(job) => lifecycle::start_scheduled(state, now, job),
            Timer::Retry(job, start) => retries::end_delay(state, now, job, start),
            Timer::LeaseExpiry(chunk) => lapses::check_expiry(state, now, chunk),
            Timer::Overdue(chunk) => results::mark_overdue(state, now, chunk),
            Timer::LateStart(chunk) => recall::take_back_if_unstarted(state, chunk),
            Timer::Worker(worker) => workers::check_liveness(state, now, worker),
            Timer::QuarantineEnd | Timer::Reconsider => state.may_have_new_work = true,
            Timer::ForgetLapsed(chunk) => state.lapsed.remove(chunk),
            Timer::StopLimit(chunk) => lifecycle::give_up_on_report(state, now, chunk),
            Timer::StallCheck(job) => stalls::check(state, now, job),
            Timer::NextStart(job) => lifecycle::allow_next_start(state, now, job),
            Timer::Earmark(worker) => earmarking::clear_the_way(state, now, worker),
        }
    }
}
