//! Sizing a chunk to a slot's pace: grow fast, hold at the target, and taper so that all end together.

use paceline_workload::Kind;

use crate::{
    Engine, JobKey, Lease, Micros, WorkerKey,
    fleet::Fleet,
    job::{Job, Run},
    leases::Held,
    pace::Pace,
    seconds,
};

const GROWTH: f64 = 8.0;
/// A chunk that cannot be stopped midway grows by less, unless its time is nearly all fixed cost.
const CAREFUL_GROWTH: f64 = 4.0;
/// While chunks are instant, the next may be this much larger, up to `LEAP_SECONDS`.
const LEAP_GROWTH: f64 = 1000.0;
const LEAP_SECONDS: f64 = 0.25;
/// A chunk lasts at least this many times its fixed cost, and the taper stops at this many round trips.
const FIXED_COSTS_PER_CHUNK: f64 = 10.0;
const ROUND_TRIPS_PER_CHUNK: f64 = 12.0;
/// A worker of over twice the mean speed leaves to slower ones a span that would last it fewer round trips.
const ROUND_TRIPS_PER_SCRAP: f64 = 24.0;
const SHORTEST_TAPER_SECONDS: f64 = 0.02;
const TIME_LIMIT_FACTOR: f64 = 1.5;
/// Anything longer was a download or a restart, not a round trip.
const LONGEST_ROUND_TRIP_SECONDS: f64 = 0.25;

pub(crate) struct Size {
    pub items: u64,
    pub time_limit_seconds: f64,
    /// The expected items a second; 0 if unknown.
    pub rate: f64,
}

/// Running sums over the workers and the leases of one job, so that sizing a chunk visits neither.
#[derive(Default)]
pub(crate) struct Crew {
    /// The fleet's generation when the workers were last counted.
    generation: Option<u64>,
    pub able_slots: u64,
    measured_slots: f64,
    measured_rate: f64,
    /// The sums, over the leases, of their rates and of their items left at `epoch`.
    pub flight_rate: f64,
    flight_items: f64,
    epoch: Option<Micros>,
}

impl Crew {
    pub fn start(&mut self, lease: &Lease, rate: f64) {
        self.epoch.get_or_insert(lease.leased_at);
        self.add_flight(lease, rate, 1.0);
    }

    pub fn stop(&mut self, held: &Held, was_last: bool) {
        self.add_flight(&held.lease, held.rate, -1.0);
        if was_last {
            (self.flight_rate, self.flight_items, self.epoch) = (0.0, 0.0, None);
        }
    }

    /// The leased items that are expected not to be done yet.
    pub fn items_in_flight(&self, now: Micros) -> f64 {
        (self.flight_items - self.flight_rate * seconds(now - self.epoch.unwrap_or(now))).max(0.0)
    }

    fn add_flight(&mut self, lease: &Lease, rate: f64, sign: f64) {
        if rate > 0.0 {
            let late = seconds(lease.leased_at - self.epoch.unwrap_or(lease.leased_at));
            self.flight_rate += sign * rate;
            self.flight_items += sign * (lease.span.size() as f64 + rate * late);
        }
    }
}

impl Job {
    /// The job's run, with its crew counted since the last worker came or went.
    pub(crate) fn counted_run(&mut self, fleet: &Fleet) -> &mut Run {
        let run = self.run.get_or_insert_default();
        if run.crew.generation.replace(fleet.generation) != Some(fleet.generation) {
            let crew = &mut run.crew;
            crew.able_slots = fleet
                .able_pools(self.rules.user, &self.rules.needs)
                .map(|pool| pool.slots)
                .sum();
            (crew.measured_slots, crew.measured_rate) = (0.0, 0.0);
            run.standings
                .retain(|key, _| fleet.workers.contains_key(key));
            run.paces.retain(|key, pace| {
                let Some(worker) = fleet.workers.get(key).filter(|worker| worker.is_present())
                else {
                    return false;
                };
                crew.measured_slots += f64::from(worker.slots);
                crew.measured_rate += f64::from(worker.slots) * pace.rate();
                true
            });
        }
        run
    }
}

impl Engine {
    pub(crate) fn measure(&mut self, now: Micros, lease: &Lease, done: u64, run_seconds: f64) {
        let Some(job) = self.jobs.get_mut(&lease.chunk.job) else {
            return;
        };
        let Some(worker) = self.fleet.workers.get_mut(&lease.worker) else {
            return;
        };
        worker.last_job = Some(lease.chunk.job);
        let held_seconds = seconds(now - lease.leased_at).max(0.0);
        let run_seconds = if run_seconds > 0.0 {
            run_seconds
        } else {
            held_seconds
        };
        let trip = (held_seconds - run_seconds).clamp(0.0, LONGEST_ROUND_TRIP_SECONDS);
        let trips = &mut worker.round_trip_seconds;
        *trips = Some(trips.map_or(trip, |old| trip.min(0.75 * old + 0.25 * trip)));

        let (shape, slots) = (job.rules.shape, f64::from(worker.slots));
        let run = job.run.get_or_insert_default();
        let old = run.paces.get(&lease.worker).copied();
        let pace = old.map_or(Pace::first(done, run_seconds), |mut pace| {
            pace.update(shape.kind, done, run_seconds);
            pace
        });
        run.set_pace(lease.worker, slots, pace);
        worker
            .records
            .insert(job.rules.needs.task_type.clone(), (pace, shape.item_cost));
    }

    pub(crate) fn size(&mut self, now: Micros, key: WorkerKey, job: JobKey) -> Size {
        let user = &self.users[&self.jobs[&job].rules.user];
        let is_alone = self.backlogged.len() == 1 && user.queued <= 2;
        let fills_cap = user
            .rules
            .max_slots
            .is_some_and(|cap| user.running + 1 >= cap);
        let job = self
            .jobs
            .get_mut(&job)
            .expect("a job that offers items is in the engine");
        let worker = &self.fleet.workers[&key];
        let (shape, target) = (job.rules.shape, f64::from(job.rules.target_seconds));
        let waiting = job.waiting_items() as f64;
        let record = worker.records.get(&job.rules.needs.task_type);
        let run = job.counted_run(&self.fleet);

        if let (false, Some((pace, Some(old_cost))), Some(cost)) =
            (run.paces.contains_key(&key), record, shape.item_cost)
        {
            run.set_pace(
                key,
                f64::from(worker.slots),
                pace.scaled(f64::from(cost / old_cost)),
            );
        }
        let Some(pace) = run.paces.get(&key) else {
            let items = u64::from(shape.first_chunk_items)
                .min(shape.max_chunk_items)
                .max(1);
            return Size {
                items,
                time_limit_seconds: TIME_LIMIT_FACTOR * target,
                rate: 0.0,
            };
        };

        // Beside other jobs, this one can count only on the slots that it has and those that are idle.
        let crew = &run.crew;
        let own_slots =
            (run.leases.len() + self.fleet.pools[&worker.pool].waiters.len() + 1) as u64;
        let slots = if is_alone {
            crew.able_slots
        } else {
            crew.able_slots.min(own_slots)
        };
        let crew_rate = if fills_cap {
            // No slot can join those that it has, however fast the others are.
            crew.flight_rate.max(0.0) + pace.rate()
        } else {
            (crew.measured_rate / crew.measured_slots * slots as f64).max(pace.rate())
        };
        let seconds_to_end = (waiting + crew.items_in_flight(now)) / crew_rate;

        let fixed = pace.fixed_seconds.unwrap_or(0.0);
        let full = target.max(FIXED_COSTS_PER_CHUNK * fixed) - fixed;
        let trip = worker.round_trip_seconds.unwrap_or(0.0);
        let shortest = (ROUND_TRIPS_PER_CHUNK * trip)
            .max(FIXED_COSTS_PER_CHUNK * fixed)
            .max(SHORTEST_TAPER_SECONDS);
        // What is left over takes a round trip to hand out, so a chunk may as well last that long.
        let tapered = (seconds_to_end / 2.0)
            .max(seconds_to_end.min(shortest))
            .max(trip);
        // Only a chunk of another size can tell a long start from a long item.
        let probe = if shape.kind == Kind::Whole && pace.fixed_seconds.is_none() {
            2.0
        } else {
            0.0
        };
        let planned = (full * pace.rate())
            .max(probe * pace.proven_items)
            .min(tapered * pace.rate());

        // Rounding up near the end saves a last chunk of a few items.
        let grown = planned.min(most_items(shape.kind, pace));
        let rounded = if seconds_to_end <= shortest {
            grown.ceil()
        } else {
            grown.round()
        };
        let items = (rounded as u64).min(shape.max_chunk_items).max(1);
        let expected = fixed + items as f64 / pace.rate();
        // A short chunk may overrun, to save a round trip, but not far past the job's end.
        let patience = shortest
            .min(target)
            .min(seconds_to_end.max(2.0 * trip).max(SHORTEST_TAPER_SECONDS));
        let time_limit_seconds = TIME_LIMIT_FACTOR * expected.max(patience);
        Size {
            items,
            time_limit_seconds,
            rate: items as f64 / expected,
        }
    }
}

impl Run {
    /// The shortest span that is worth this worker's round trip while there are longer ones.
    pub(crate) fn fewest_items(&self, worker: WorkerKey, round_trip_seconds: f64) -> u64 {
        let mean_rate = self.crew.measured_rate / self.crew.measured_slots;
        let rate = self
            .paces
            .get(&worker)
            .map(Pace::rate)
            .filter(|&rate| rate > 2.0 * mean_rate);
        rate.map_or(0, |rate| {
            (ROUND_TRIPS_PER_SCRAP * round_trip_seconds * rate) as u64
        })
    }

    fn set_pace(&mut self, worker: WorkerKey, slots: f64, pace: Pace) {
        match self.paces.insert(worker, pace) {
            Some(old) => self.crew.measured_rate -= slots * old.rate(),
            None => self.crew.measured_slots += slots,
        }
        self.crew.measured_rate += slots * pace.rate();
    }
}

/// How far a chunk may grow past the size that has been tried.
fn most_items(kind: Kind, pace: &Pace) -> f64 {
    let proven = pace.proven_items;
    match kind {
        Kind::Whole
            if pace
                .fixed_seconds
                .is_some_and(|fixed| fixed > proven / pace.rate()) =>
        {
            GROWTH * proven
        }
        Kind::Whole => CAREFUL_GROWTH * proven,
        _ => (LEAP_GROWTH * proven)
            .min(LEAP_SECONDS * pace.rate())
            .max(GROWTH * proven),
    }
}
