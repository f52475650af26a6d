//! Chunk sizes.

use paceline_engine::WorkerKey;
use paceline_protocol::Outcome;
use paceline_workload::Kind;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

use crate::sim::{Cost, Job, Past, Worker, World};

const MIXED_FLEET: [f64; 8] = [1.0, 1.0, 2.0, 2.0, 4.0, 4.0, 16.0, 50.0];
const TOTAL_SPEED: f64 = 80.0;
const ITEMS: u64 = 100_000;
const IDEAL_SECONDS: f64 = 20.0;

/// A job's cost, from the relative cost of an item at each place in it, 0 to 1.
fn shaped(mut weight: impl FnMut(f64) -> f64) -> Cost {
    let weights = (0..ITEMS).map(|item| weight(item as f64 / ITEMS as f64));
    Cost::shaped(IDEAL_SECONDS * TOTAL_SPEED, weights)
}

fn cost_shapes() -> [(&'static str, Cost); 4] {
    let mut rng = StdRng::seed_from_u64(1);
    let step = |at| if at < 0.8 { 1.0 } else { 1000.0 };
    let bell = |at: f64| 0.001 + (-((at - 0.5) / 0.12).powi(2)).exp();
    let heavy_tail = |_| rng.random_range(1e-3..1.0f64).powf(-0.7);
    [
        ("even", shaped(|_| 1.0)),
        ("costly last fifth", shaped(step)),
        ("bell", shaped(bell)),
        ("heavy tail", shaped(heavy_tail)),
    ]
}

/// The finish time over the ideal, on workers that have these speeds and one slot each.
fn ratio_to_ideal(speeds: [f64; 8], round_trip: f64, has_dispatchers: bool, job: Job) -> f64 {
    let mut world = World::new(1);
    world.round_trip_seconds = round_trip;
    for speed in speeds {
        let worker = Worker::new(speed, 1);
        world.add_worker(if has_dispatchers {
            worker.with_dispatcher()
        } else {
            worker
        });
    }
    world.run_for(1.0);
    let job = world.add_job(job);
    world.run_to_end(job) / IDEAL_SECONDS
}

#[test]
fn a_mixed_fleet_ends_near_the_ideal_time_whatever_the_items_cost() {
    let cases = [
        (0.002, false, 1.02),
        (0.002, true, 1.02),
        (0.05, false, 1.08),
        (0.05, true, 1.03),
    ];
    for (round_trip, has_dispatchers, most) in cases {
        for (name, cost) in cost_shapes() {
            let job = Job {
                cost,
                ..Job::new(ITEMS, 0.0)
            };
            let ratio = ratio_to_ideal(MIXED_FLEET, round_trip, has_dispatchers, job);
            println!("{name}, round trip {round_trip}, dispatchers {has_dispatchers}: {ratio:.3}");
            assert!(ratio <= most, "{name}, round trip {round_trip}: {ratio}");
        }
    }
}

#[test]
fn with_long_round_trips_no_order_of_workers_ends_late() {
    let [_, _, (_, bell), _] = cost_shapes();
    for seed in 0..100 {
        let mut rng = StdRng::seed_from_u64(seed);
        let mut speeds = MIXED_FLEET;
        speeds.shuffle(&mut rng);
        let round_trip = rng.random_range(0.05..0.0575);
        let job = Job {
            cost: bell.clone(),
            ..Job::new(ITEMS, 0.0)
        }
        .user_code(Kind::Items);
        let ratio = ratio_to_ideal(speeds, round_trip, false, job);
        assert!(ratio <= 1.09, "seed {seed}: {ratio}");
    }
}

#[test]
fn distant_dispatchers_of_any_speeds_end_near_the_ideal_time_as_items_get_cheaper() {
    let [_, _, (_, bell), _] = cost_shapes();
    let falling = shaped(|at| 1.001 - at);
    let decaying = shaped(|at| (-8.0 * at).exp());
    for cost in [bell, falling, decaying] {
        let mut ratios = Vec::new();
        for seed in 0..20 {
            let mut rng = StdRng::seed_from_u64(seed);
            let speeds = [(); 8].map(|()| 50_f64.powf(rng.random()));
            let scale = TOTAL_SPEED / speeds.iter().sum::<f64>();
            let mut job = Job::new(ITEMS, 0.0).user_code(Kind::Items);
            job.cost = cost.clone();
            ratios.push(ratio_to_ideal(speeds.map(|it| it * scale), 0.05, true, job));
        }
        let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
        assert!(mean <= 1.03, "{ratios:?}");
    }
}

#[test]
fn chunks_last_the_target_on_slow_and_fast_workers() {
    let mut world = World::with_workers(&MIXED_FLEET);
    world.add_job(Job::new(1_000_000_000_000_000, 1e-9));
    world.run_for(3.0);
    let ramp_up = world.store().past.len();
    assert!(ramp_up <= 8 * 6, "{ramp_up} chunks to get up to speed");
    world.run_for(30.0);
    assert!(
        world.store().past[ramp_up..]
            .iter()
            .all(|past| (1.9..2.1).contains(&past.seconds))
    );
}

#[test]
fn idle_slots_share_the_rest_of_a_slow_workers_last_chunk() {
    // The costly items end without warning, at various points of the slow worker's chunk.
    for ideal_seconds in [3.5, 4.0, 4.5, 5.0] {
        let mut world = World::with_workers(&[50.0]);
        let weights = (0..ITEMS).map(|item| if item < ITEMS / 10 { 1.0 } else { 1e-6 });
        let mut job = Job::new(ITEMS, 0.0).user_code(Kind::Items);
        job.cost = Cost::shaped(51.0 * ideal_seconds, weights);
        let job = world.add_job(job);
        // It joins late, so that its chunks do not end when the fast worker's do.
        world.run_for(1.0);
        world.add_worker(Worker::new(1.0, 1));
        let late_seconds = 1.0 + world.run_to_end(job) - ideal_seconds;
        assert!(late_seconds < 0.3, "{ideal_seconds}: {late_seconds}");
    }
}

#[test]
fn a_slow_down_costs_one_long_chunk() {
    let mut world = World::with_workers(&[10.0]);
    world.add_job(Job::new(1 << 40, 1e-4));
    world.run_for(10.0);
    world.worker(WorkerKey(0)).machine.speed = 1.0;
    world.run_for(20.0);
    let long: Vec<&Past> = world
        .store()
        .past
        .iter()
        .filter(|past| past.seconds > 2.2)
        .collect();
    assert_eq!(long.len(), 1);
    assert!(long[0].outcome == Outcome::Partial && long[0].seconds < 3.1);
}

#[test]
fn a_workers_record_sizes_its_first_chunk_of_the_next_job() {
    let mut world = World::with_workers(&[1.0]);
    let mut job = Job::new(10_000_000, 1e-6);
    job.settings.shape.item_cost = Some(1.0);
    let first = world.add_job(job.clone());
    world.run_to_end(first);
    let second = world.add_job(job);
    world.run_to_end(second);
    assert!(world.store().past_of(second).next().unwrap().done > 10_000);
}

#[test]
fn a_long_start_is_a_small_part_of_a_long_job() {
    let mut world = World::with_workers(&[1.0, 1.0]);
    let job = world.add_job(Job {
        fixed_seconds: 1.0,
        ..Job::new(20_000, 0.01).user_code(Kind::Whole)
    });
    let starting = world.run_to_end(job).recip() * world.store().past.len() as f64 / 2.0;
    assert!(starting <= 0.15, "{starting}");
}

#[test]
fn long_items_are_not_mistaken_for_a_long_start() {
    let mut world = World::with_workers(&[1.0, 1.0]);
    let job = world.add_job(Job::new(60, 5.0).user_code(Kind::Whole));
    world.run_to_end(job);
    assert!(world.store().past.iter().all(|past| past.done <= 2));
}

#[test]
fn chunks_that_cannot_be_stopped_still_end_together() {
    let mut world = World::with_workers(&MIXED_FLEET);
    let job = world.add_job(Job {
        fixed_seconds: 0.005,
        ..Job::new(ITEMS, 0.016).user_code(Kind::Whole)
    });
    let ratio = world.run_to_end(job) / IDEAL_SECONDS;
    assert!(ratio <= 1.04, "{ratio}");
}

#[test]
fn a_frozen_workers_chunk_is_covered_before_its_lease_runs_out() {
    let mut world = World::with_workers(&[1.0, 1.0]);
    let job = world.add_job(Job::new(6000, 0.001));
    world.run_for(1.0);
    world.worker(WorkerKey(0)).frozen_until = i64::MAX / 2;
    assert!(world.run_to_end(job) < 8.0);
    assert!(
        world
            .store()
            .past
            .iter()
            .any(|past| past.outcome == Outcome::Superseded)
    );
}

#[test]
fn discovered_work_fills_a_fleet_within_a_second() {
    let mut world = World::new(1);
    world.add_worker(Worker::new(1.0, 64));
    let mut job = Job {
        branching_items: 1 << 20,
        ..Job::new(1, 0.005)
    };
    job.settings.shape.kind = Kind::Discovering;
    let job = world.add_job(job);
    world.run_for(0.3);
    assert_eq!(world.store().jobs[&job].leases.len(), 64);
}

#[test]
fn a_discovering_chunk_is_recalled_for_a_slot_that_falls_idle() {
    let mut world = World::new(1);
    world.add_worker(Worker::new(1.0, 2).with_dispatcher());
    // The first chunk gets all the work, and could do it alone within its time limit.
    let weights = (0..100).map(|item| if item < 50 { 1.0 } else { 1e-6 });
    let mut job = Job::new(100, 0.0);
    job.cost = Cost::shaped(0.095, weights);
    job.settings.shape.kind = Kind::Discovering;
    let job = world.add_job(job);
    let took = world.run_to_end(job);
    assert!(took < 0.08, "{took}");
}

#[test]
fn slow_neighbours_run_side_by_side() {
    let mut world = World::new(1);
    for _ in 0..8 {
        world.add_worker(Worker::new(1.0, 1).with_dispatcher());
    }
    let mut job = Job::new(2000, 0.0).user_code(Kind::Items);
    let weights = (0..2000).map(|item| {
        if (1000..1008).contains(&item) {
            3000.0
        } else {
            1.0
        }
    });
    job.cost = Cost::shaped(26.0, weights);
    let job = world.add_job(job);
    let took = world.run_to_end(job);
    assert!(took < 4.5, "{took}");
}

#[test]
fn a_few_costly_items_after_many_free_ones_are_spread_over_the_slots() {
    let mut world = World::new(1);
    world.add_worker(Worker::new(1.0, 4).with_dispatcher());
    let mut job = Job::new(5040, 0.0).user_code(Kind::Whole);
    job.fixed_seconds = 0.003;
    let weights = (0..5040).map(|item| if item < 5000 { 1e-5 } else { 1.0 });
    job.cost = Cost::shaped(20.0, weights);
    let job = world.add_job(job);
    let took = world.run_to_end(job);
    assert!(took < 6.0, "{took}");
}

#[test]
fn a_slot_that_is_reputed_slow_takes_over_when_the_first_item_hangs() {
    let mut world = World::new(1);
    world.add_worker(Worker::new(10.0, 1).with_dispatcher());
    world.add_worker(Worker::new(1.0, 1).with_dispatcher());
    let earlier = world.add_job(Job::new(60, 1000.0).user_code(Kind::Items));
    world.run_to_end(earlier);

    let mut job = Job::new(3, 0.0).user_code(Kind::Items);
    job.cost = Cost::Sums(vec![0.0, 1e6, 1e6 + 20.0, 1e6 + 40.0]);
    let job = world.add_job(job);
    // The fast worker took 100 s for an item, so the slow one waits for 1000 s.
    world.run_for(900.0);
    assert_eq!(world.engine().job_view(world.now, job).running_chunks, 1);
    world.run_for(200.0);
    assert_eq!(world.store().jobs[&job].progress.done, 2);
}
