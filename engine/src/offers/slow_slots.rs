//! A slow slot gets no item if faster slots would finish all that are pending before it finished one.

use std::collections::BTreeMap;

use paceline_workload::Kind;

use super::search::{Refusal, Search};
use crate::{
    fleet::take_all_that_fit,
    jobs::Job,
    keys::{JobKey, Place, WorkerKey},
    sizing::{Horizon, SlotSet, longest_item_seconds, seconds_for_all},
    speeds::{Estimate, Estimator, Outlook},
    state::State,
    time::{Micros, micros, seconds},
};

/// An item that is quicker than this holds no job up.
const QUICK_ITEM_SECONDS: f64 = 0.05;
/// A slot waits only if an item takes it this many times as long as the fastest.
const SLOWER: f64 = 1.2;
/// With this many pending items for each slot, the job's end is too far off to plan for.
const ITEMS_PER_SLOT: u64 = 256;
/// With more jobs than this in the queue, faster slots will be needed for the others.
const MOST_JOBS_TO_GUESS_FOR: usize = 16;
/// A free slot is counted on only this long after the job's last event. If it has not taken an item
/// by then, it is not going to.
const PATIENCE_SECONDS: f64 = 1.0;
/// A slot that waits is looked at again this often in the time that it would take for an item.
const CHECKS_PER_ITEM: f64 = 50.0;
/// An outlook is worked out again once one in this many of its slots may have changed.
const SLOTS_PER_CHANGE: u64 = 64;
/// It is kept for at most this long for each of its slots.
const MICROS_PER_SLOT: Micros = 10;
/// Costs that fall by equal steps fall by ever larger factors, so a fitted fall is raised to this power.
const STEEPENING: f64 = 2.0;
const POSITIONS_TO_AVERAGE: u32 = 8;

/// Whether the slot should leave the job's pending items to faster ones.
pub(super) fn should_wait(state: &State, search: &mut Search, key: JobKey, place: Place) -> bool {
    let job = &state.jobs[key];
    if !may_be_too_slow(state, key, job, place) {
        return false;
    }
    let outlook = outlook(state, search.now, key, job);
    let estimator = &outlook.estimator;
    let Some(estimate) = state.speeds.estimate(key, job.settings(), estimator, place) else {
        return false;
    };
    let is_measured = estimator.is_measured();
    if !is_measured && has_outlasted_reputations(state, search.now, key, job) {
        return false;
    }
    let own = SlotSet {
        free_in_seconds: search
            .free_in_seconds
            .filter(|_| is_measured)
            .unwrap_or(0.0),
        ..free_slot(estimator, estimate, outlook.next_cost)
    };
    let is_quick = is_measured && own.item_seconds < QUICK_ITEM_SECONDS;
    let is_among_the_fastest = own.item_seconds < SLOWER * outlook.fastest_item_seconds;
    if is_quick || is_among_the_fastest || own.seconds_for(1.0) <= outlook.longest_item_seconds {
        return false;
    }

    let item_seconds = is_measured.then_some(own.item_seconds);
    search.refusal = Some(Refusal::Slow {
        item_seconds,
        others_seconds: is_measured.then_some(outlook.seconds),
    });
    search.has_left_items_to_others = true;
    let age_seconds = seconds(search.now - job.waiting_since());
    let period = item_seconds.unwrap_or(age_seconds) / CHECKS_PER_ITEM;
    search.repeat_in(period.clamp(QUICK_ITEM_SECONDS / 5.0, PATIENCE_SECONDS));
    true
}

/// The checks that need no pass over the fleet.
fn may_be_too_slow(state: &State, key: JobKey, job: &Job, place: Place) -> bool {
    let settings = job.settings();
    if settings.shape.kind == Kind::Discovering {
        return false;
    }
    let could_be_slow = match state.speeds.pace(key, place) {
        Some(pace) => pace.rate().recip() >= QUICK_ITEM_SECONDS,
        None => {
            state.speeds.has_reputation(settings, place.worker)
                && state.queue.entries() <= MOST_JOBS_TO_GUESS_FOR
        }
    };
    could_be_slow && job.pending_items() < ITEMS_PER_SLOT * state.fleet.size().slots
}

/// Without this, a first item that never ends would keep the slower slots idle for ever.
fn has_outlasted_reputations(state: &State, now: Micros, key: JobKey, job: &Job) -> bool {
    let Some(oldest) = state.leases.of_job(key).next() else {
        return false;
    };
    let running_seconds = seconds(now - oldest.since);
    !state
        .speeds
        .trusts_reputations(job.settings(), running_seconds)
}

fn outlook(state: &State, now: Micros, key: JobKey, job: &Job) -> Outlook {
    let changes = state.leases.changes();
    let is_fresh = |kept: &Outlook| {
        changes - kept.changes <= kept.slots / SLOTS_PER_CHANGE
            && now - kept.at <= kept.slots as Micros * MICROS_PER_SLOT
    };
    if let Some(kept) = state.speeds.kept_outlook(key).filter(is_fresh) {
        return kept;
    }
    let estimator = state.speeds.estimator(key, job.settings());
    let costs = PendingCosts::of(job, &estimator);
    let forecast = Forecast {
        state,
        now,
        key,
        job,
        estimator: &estimator,
        item_cost: costs.mean,
    };
    let mut slots = forecast.busy_slots();
    slots.extend(forecast.free_slots());
    keep_the_fastest(&mut slots, forecast.most_at_once());
    let reserved_items = state.leases.in_flight(key).reserved_items();
    let for_all = seconds_for_all(&slots, job.pending_items() + reserved_items);
    let progress = job.progress();
    let horizon = Horizon {
        seconds: for_all,
        next_item_cost: costs.next / costs.mean,
        part_done: progress.done as f64 / progress.total.unwrap_or(0).max(1) as f64,
    };
    let item_seconds = slots.iter().map(|set| set.item_seconds);
    let outlook = Outlook {
        estimator,
        next_cost: costs.next,
        seconds: for_all,
        longest_item_seconds: longest_item_seconds(&slots, horizon),
        fastest_item_seconds: item_seconds.fold(f64::INFINITY, f64::min) * horizon.next_item_cost,
        at: now,
        changes,
        slots: state.fleet.size().slots,
    };
    state.speeds.keep_outlook(key, outlook);
    outlook
}

struct PendingCosts {
    next: f64,
    mean: f64,
}

impl PendingCosts {
    /// A fall in cost is expected to go on and steepen, but a rise is not. That errs towards an early end, and
    /// an idle slow slot costs far less than a late one.
    fn of(job: &Job, estimator: &Estimator) -> Self {
        let frontier = job.progress().frontier;
        let first = job.ready_spans().next().map_or(frontier, |span| span.start);
        let next = estimator.cost_at(job.position(first as f64));
        let costs = (0..POSITIONS_TO_AVERAGE).map(|step| {
            let part = (f64::from(step) + 0.5) / f64::from(POSITIONS_TO_AVERAGE);
            let item = frontier as f64 + part * (job.fresh_items() as f64 - 1.0);
            let fall = (estimator.cost_at(job.position(item)) / next).min(1.0);
            next * fall.powf(STEEPENING)
        });
        let mean = match job.fresh_items() {
            0 => next,
            _ => costs.sum::<f64>() / f64::from(POSITIONS_TO_AVERAGE),
        };
        Self { next, mean }
    }
}

/// Finds the slots that a job can count on: those that run it, and those that are free. Slots that
/// run other jobs may never come back to it.
struct Forecast<'a> {
    state: &'a State,
    now: Micros,
    key: JobKey,
    job: &'a Job,
    estimator: &'a Estimator,
    item_cost: f64,
}

impl Forecast<'_> {
    fn busy_slots(&self) -> Vec<SlotSet> {
        let mut estimates = BTreeMap::new();
        let mut slots = Vec::new();
        let leases = self.state.leases.of_job(self.key);
        for lease in leases.filter(|it| !it.is_reserved() && self.is_in_the_job(it.worker)) {
            let estimate = estimates.entry(lease.place());
            let Some(estimate) = *estimate.or_insert_with(|| self.estimate(lease.place())) else {
                continue;
            };
            let middle = lease.span.start.midpoint(lease.span.end - 1);
            let cost = self.estimator.cost_at(self.job.position(middle as f64));
            let expected = lease.span.size() as f64 * cost * estimate.seconds;
            let mut elapsed = seconds(self.now - lease.since);
            if !self.estimator.is_measured() {
                // Times are only relative, so nothing is known of how far the chunk has come.
                elapsed = 0.0;
            }
            slots.push(SlotSet {
                // A chunk that is late is taken to go on for as long as it is late.
                free_in_seconds: (expected - elapsed).abs(),
                ..free_slot(self.estimator, estimate, self.item_cost)
            });
        }
        slots
    }

    fn free_slots(&self) -> Vec<SlotSet> {
        let recently = self.now - micros(PATIENCE_SECONDS);
        if self.job.waiting_since().max(self.job.progressed_at()) < recently {
            return Vec::new();
        }
        let settings = self.job.settings();
        let fleet = &self.state.fleet;
        let mut slots = Vec::new();
        for key in fleet.able_workers(settings.user, &settings.needs) {
            let worker = fleet.worker(key);
            if !worker.has_asked_since(recently) || !self.is_in_the_job(key) {
                continue;
            }
            let mut room = worker.free();
            for (alternative, mut weight) in (0..).zip(settings.needs.alternatives.iter().copied())
            {
                if !worker.hardware().could_hold(weight) {
                    continue;
                }
                if let Some(observed) = self.job.observed()
                    && worker.hardware().memory().is_some()
                {
                    weight.memory = observed.memory.bytes(weight.memory);
                }
                let count = take_all_that_fit(&mut room, weight);
                let place = Place {
                    worker: key,
                    alternative,
                };
                if let Some(estimate) = self.estimate(place).filter(|_| count > 0) {
                    let slot = free_slot(self.estimator, estimate, self.item_cost);
                    slots.push(SlotSet { count, ..slot });
                }
            }
        }
        slots
    }

    /// How many chunks the job's limit and its user's allow at once.
    fn most_at_once(&self) -> u64 {
        let settings = self.job.settings();
        let slots_allowed = self.state.queue.slots_allowed(settings.user);
        let for_user = u64::from(slots_allowed / settings.needs.fewest_cpus());
        let more = for_user.min(self.state.chunks_allowed(self.key, self.job));
        self.state.leases.count(self.key) + more
    }

    fn is_in_the_job(&self, worker: WorkerKey) -> bool {
        let records = &self.state.track_records;
        self.state.fleet.is_present(worker) && !records.is_quarantined(self.now, self.key, worker)
    }

    fn estimate(&self, place: Place) -> Option<Estimate> {
        let speeds = &self.state.speeds;
        speeds.estimate(self.key, self.job.settings(), self.estimator, place)
    }
}

fn free_slot(estimator: &Estimator, estimate: Estimate, item_cost: f64) -> SlotSet {
    SlotSet {
        count: 1,
        free_in_seconds: 0.0,
        item_seconds: estimate.seconds * item_cost,
        error: estimate.error,
        noise: estimator.noise(),
    }
}

fn keep_the_fastest(slots: &mut Vec<SlotSet>, most: u64) {
    if slots.iter().map(|it| u64::from(it.count)).sum::<u64>() <= most {
        return;
    }
    slots.sort_by(|a, b| a.item_seconds.total_cmp(&b.item_seconds));
    let mut left = most;
    slots.retain_mut(|set| {
        set.count = u64::from(set.count).min(left) as u32;
        left -= u64::from(set.count);
        set.count > 0
    });
}
