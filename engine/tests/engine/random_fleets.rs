//! Finish times on random fleets, beside a schedule that knows every speed and cost and gives each
//! item in turn to the slot that would finish it first.
//!
//! The rules were tuned on seeds below 3000. `PACELINE_FLEET_SEEDS=FROM..TO` plays others.

use std::ops::Range;

use paceline_workload::Kind;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::sim::{Cost, Job, Worker, World};

#[derive(Clone, Copy, Debug)]
enum Shape {
    Even,
    Noisy,
    Rising,
    Falling,
    HeavyTailed,
}

const SMOOTH: [Shape; 4] = [Shape::Even, Shape::Noisy, Shape::Rising, Shape::Falling];

/// Each worker's speed and slots.
struct Fleet(Vec<(f64, u32)>);

impl Fleet {
    fn draw(rng: &mut StdRng) -> Self {
        let spread = rng.random_range(2.0..=50.0_f64);
        let most_slots = [1, 2, 4][rng.random_range(0..3)];
        let worker = |rng: &mut StdRng| {
            let slots = rng.random_range(1..=most_slots);
            (spread.powf(rng.random()), slots)
        };
        let mut workers: Vec<_> = (0..rng.random_range(2..=10)).map(|_| worker(rng)).collect();
        workers[0].0 = 1.0;
        workers[1].0 = spread;
        workers.rotate_left(rng.random_range(0..2));
        Self(workers)
    }

    fn slot_speeds(&self) -> Vec<f64> {
        let slots = self
            .0
            .iter()
            .map(|&(speed, slots)| vec![speed; slots as usize]);
        slots.flatten().collect()
    }

    /// A job that would take this long if it could be cut as finely as one likes.
    fn job(&self, seconds: f64, weights: Vec<f64>, kind: Kind) -> Job {
        let mut job = Job::new(weights.len() as u64, 0.0).user_code(kind);
        let total_speed: f64 = self.slot_speeds().iter().sum();
        job.cost = Cost::shaped(seconds * total_speed, weights.into_iter());
        job
    }

    /// The finish time if each item goes to the slot that would finish it first, or else to the
    /// one that is free first.
    fn greedy_seconds(&self, job: &Job, knows_speeds: bool) -> f64 {
        let speeds = self.slot_speeds();
        let mut ends = vec![0.0; speeds.len()];
        for item in 0..job.items {
            let cost = job.cost.of(item, item + 1);
            let rank = |slot: usize| ends[slot] + f64::from(knows_speeds) * cost / speeds[slot];
            let best = (0..speeds.len()).min_by(|&a, &b| rank(a).total_cmp(&rank(b)));
            let best = best.unwrap();
            ends[best] += cost / speeds[best];
        }
        ends.into_iter().fold(0.0, f64::max)
    }

    fn world(&self) -> World {
        let mut world = World::new(1);
        world.checks_each_step = false;
        for &(speed, slots) in &self.0 {
            world.add_worker(Worker::new(speed, slots).with_dispatcher());
        }
        world.run_for(1.0);
        world
    }
}

fn long_items(rng: &mut StdRng, fleet: &Fleet, shape: Shape) -> Job {
    let items = rng.random_range(45..=200);
    let steepness = rng.random_range(1.0..5.0);
    let noise = rng.random_range(0.1..0.5);
    let weights = (0..items).map(|item| {
        let position = f64::from(item) / f64::from(items);
        match shape {
            Shape::Even => 1.0,
            Shape::Noisy => 1.0 + noise * rng.random_range(-1.0..1.0),
            Shape::Rising => 1.0 + steepness * position,
            Shape::Falling => 1.0 + steepness * (1.0 - position),
            Shape::HeavyTailed => rng.random_range(0.01..1.0_f64).powf(-0.7),
        }
    });
    let weights = weights.collect();
    let seconds = 10.0 * 100_f64.powf(rng.random());
    fleet.job(seconds, weights, Kind::Items)
}

/// Draws until the first item of the slowest slot fits in the ideal time. A scheduler that has never
/// seen a fleet must try each worker, and cannot take back an item that is running.
fn case_with_room_for_a_try(rng: &mut StdRng, shape: Shape) -> (Fleet, Job) {
    loop {
        let fleet = Fleet::draw(rng);
        let job = long_items(rng, &fleet, shape);
        let first_items = 0..fleet.slot_speeds().len() as u64;
        let costs = first_items.map(|item| job.cost.of(item, item + 1));
        if costs.fold(0.0, f64::max) <= fleet.greedy_seconds(&job, true) {
            return (fleet, job);
        }
    }
}

/// Finish times over the ideal.
#[derive(Default)]
struct Ratios {
    own: Vec<(f64, u64)>,
    first_free: Vec<f64>,
}

impl Ratios {
    fn add(&mut self, seed: u64, fleet: &Fleet, world: &mut World, job: Job) {
        let ideal = fleet.greedy_seconds(&job, true);
        self.first_free
            .push(fleet.greedy_seconds(&job, false) / ideal);
        let key = world.add_job(job);
        self.own.push((world.run_to_end(key) / ideal, seed));
    }

    /// Prints a row, and gives the mean and the worst.
    fn report(mut self, name: &str) -> (f64, f64) {
        self.own.sort_by(|a, b| a.0.total_cmp(&b.0));
        let count = self.own.len();
        let mean = self.own.iter().map(|it| it.0).sum::<f64>() / count as f64;
        let (worst, seed) = self.own[count - 1];
        println!(
            "{name}: mean {mean:.3}, 99% {:.3}, worst {worst:.3} (seed {seed}); first free slot: mean {:.3}, worst {:.3}",
            self.own[count * 99 / 100].0,
            self.first_free.iter().sum::<f64>() / count as f64,
            self.first_free.iter().copied().fold(0.0, f64::max),
        );
        (mean, worst)
    }
}

fn seeds() -> Range<u64> {
    let chosen = std::env::var("PACELINE_FLEET_SEEDS");
    let chosen = chosen.as_deref().unwrap_or("1000..1060");
    let (from, to) = chosen.split_once("..").expect("FROM..TO");
    from.parse().unwrap()..to.parse().unwrap()
}

#[test]
fn long_items_end_near_the_ideal_on_a_fleet_that_is_new() {
    let mut ratios = Ratios::default();
    for seed in seeds() {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (fleet, job) = case_with_room_for_a_try(rng, SMOOTH[seed as usize % 4]);
        ratios.add(seed, &fleet, &mut fleet.world(), job);
    }
    let (mean, worst) = ratios.report("new fleet, with room for a try");
    assert!(mean <= 1.05 && worst <= 1.15);
}

#[test]
fn long_items_end_near_the_ideal_on_any_fleet_that_has_run_a_job() {
    let mut first = Ratios::default();
    let mut second = Ratios::default();
    for seed in seeds() {
        let rng = &mut StdRng::seed_from_u64(seed);
        let fleet = Fleet::draw(rng);
        let world = &mut fleet.world();
        let earlier_shape = SMOOTH[rng.random_range(0..4)];
        first.add(seed, &fleet, world, long_items(rng, &fleet, earlier_shape));
        let job = long_items(rng, &fleet, SMOOTH[seed as usize % 4]);
        second.add(seed, &fleet, world, job);
    }
    first.report("any fleet, first job");
    let (mean, worst) = second.report("any fleet, second job");
    assert!(mean <= 1.05 && worst <= 1.15);
}

#[test]
fn heavy_tailed_items_end_sooner_than_by_the_first_free_slot() {
    let mut ratios = Ratios::default();
    for seed in seeds() {
        let rng = &mut StdRng::seed_from_u64(seed);
        let (fleet, job) = case_with_room_for_a_try(rng, Shape::HeavyTailed);
        ratios.add(seed, &fleet, &mut fleet.world(), job);
    }
    let first_free = ratios.first_free.iter().sum::<f64>() / ratios.first_free.len() as f64;
    let (mean, _) = ratios.report("heavy-tailed");
    assert!(mean < first_free);
}

/// A command that takes a whole chunk. This part of its items is at its end, and costs `step` times as much.
fn cheap_then_costly(rng: &mut StdRng, costly_part: f64, step: f64) -> (Fleet, Job) {
    let fleet = Fleet::draw(rng);
    let items = (5000.0 * 20_f64.powf(rng.random())) as u64;
    let first_costly = (items as f64 * (1.0 - costly_part)) as u64;
    let weights = (0..items).map(|item| if item < first_costly { 1.0 } else { step });
    let mut job = fleet.job(rng.random_range(15.0..60.0), weights.collect(), Kind::Whole);
    job.fixed_seconds = rng.random_range(0.002..0.01);
    (fleet, job)
}

#[test]
fn chunks_that_cannot_be_stopped_end_together_when_cheap_items_come_first() {
    let mut ratios = Ratios::default();
    for seed in seeds() {
        let rng = &mut StdRng::seed_from_u64(seed);
        let costly_part = rng.random_range(0.05..0.5);
        let step = 10.0 * 1000_f64.powf(rng.random());
        let (fleet, job) = cheap_then_costly(rng, costly_part, step);
        ratios.add(seed, &fleet, &mut fleet.world(), job);
    }
    let (_, worst) = ratios.report("whole chunks, cheap then costly");
    assert!(worst <= 1.15);
}

#[test]
fn chunks_that_cannot_be_stopped_share_a_few_costly_items_after_free_ones() {
    let mut ratios = Ratios::default();
    for seed in seeds() {
        let rng = &mut StdRng::seed_from_u64(seed);
        let costly_part = rng.random_range(0.02..0.1);
        let (fleet, job) = cheap_then_costly(rng, costly_part, 1e9);
        ratios.add(seed, &fleet, &mut fleet.world(), job);
    }
    let (mean, _) = ratios.report("whole chunks, free then a few costly");
    assert!(mean <= 1.1);
}
