//! How many more chunks should run at once, and workers that leave at a known time.

use paceline_engine::{IdleReason, PoolLimits, QueueDemand, Refusal, WorkerKey, micros};
use paceline_workload::Kind;
use rand::RngExt;

use crate::sim::{Job, Worker, World};

fn demand(world: &mut World, limits: PoolLimits) -> Vec<QueueDemand> {
    let mut queues = Vec::new();
    world.act(|engine, now| queues = engine.demand(now, limits));
    queues
}

fn wanted(world: &mut World) -> u64 {
    let queues = demand(world, PoolLimits::default());
    queues.iter().map(|it| it.chunks_wanted).sum()
}

/// The figure at the end of each of these seconds.
fn watch(world: &mut World, seconds: usize) -> Vec<u64> {
    let sample = |_| {
        world.run_for(1.0);
        wanted(world)
    };
    (0..seconds).map(sample).collect()
}

fn add_worker(world: &mut World, slots: u32) -> WorkerKey {
    world.add_worker(Worker::new(1.0, slots).with_dispatcher())
}

fn commands(items: u64, item_seconds: f64) -> Job {
    Job::new(items, item_seconds).user_code(Kind::Items)
}

#[test]
fn items_that_were_never_timed_ask_for_a_bounded_number_and_measured_ones_for_their_work() {
    let mut world = World::new(1);
    world.add_job(commands(100_000, 0.001));
    assert_eq!(wanted(&mut world), 256);
    add_worker(&mut world, 1);
    // About 90 s of work are left, which is 45 chunks of 2 s.
    let figure = watch(&mut world, 10)[9];
    assert!((40..=50).contains(&figure), "{figure}");
}

#[test]
fn a_job_that_the_fleet_finishes_in_a_moment_asks_for_nothing() {
    let mut world = World::new(1);
    add_worker(&mut world, 2);
    for _ in 0..5 {
        world.add_job(commands(100, 0.01));
        assert_eq!(wanted(&mut world), 0);
        assert_eq!(watch(&mut world, 1), [0]);
    }
}

#[test]
fn a_jobs_limits_and_its_users_bound_the_demand() {
    let limited = |change: fn(&mut Job), max_slots| {
        let mut world = World::new(1);
        world.set_user(0, 1.0, max_slots);
        add_worker(&mut world, 2);
        let mut job = commands(1000, 3.0);
        change(&mut job);
        world.add_job(job);
        watch(&mut world, 30).split_off(12)
    };
    assert_eq!(
        limited(|it| it.settings.max_running = Some(5), None),
        [3; 18]
    );
    assert_eq!(
        limited(|it| it.settings.max_running = Some(2), None),
        [0; 18]
    );
    assert_eq!(limited(|_| {}, Some(6)), [4; 18]);
    assert_eq!(
        limited(|it| it.settings.max_starts_per_second = Some(0.5), None),
        [0; 18]
    );
    // That many starts keep nine slots busy.
    let throttled = limited(|it| it.settings.max_starts_per_second = Some(2.9), None);
    assert!(
        throttled == [6; 18] || throttled == [7; 18],
        "{throttled:?}"
    );
}

#[test]
fn a_job_that_waits_for_its_min_workers_asks_for_them() {
    let mut world = World::new(1);
    add_worker(&mut world, 8);
    let mut job = commands(2, 1.0);
    job.settings.min_workers = 4;
    world.add_job(job);
    assert_eq!(watch(&mut world, 3), [3; 3]);
}

#[test]
fn on_random_fleets_the_demand_settles_and_then_hardly_ever_rises() {
    for seed in 0..20 {
        let mut world = World::new(seed);
        world.checks_each_step = false;
        for _ in 0..world.rng.random_range(1..5) {
            let speed = world.rng.random_range(0.3..3.0);
            let worker = Worker::new(speed, world.rng.random_range(1..4));
            let has_dispatcher = world.rng.random_bool(0.5);
            world.add_worker(if has_dispatcher {
                worker.with_dispatcher()
            } else {
                worker
            });
        }
        let item_seconds = 10_f64.powf(world.rng.random_range(-2.0..0.7));
        let items = (1000.0 / item_seconds) as u64;
        world.add_job(commands(items, item_seconds));
        let figures = watch(&mut world, 150).split_off(20);
        let rises = figures.windows(2).filter(|pair| pair[1] > pair[0]).count();
        assert!(rises <= 1, "seed {seed}: {figures:?}");
        assert!(figures.iter().all(|&figure| figure <= items));
    }
}

#[test]
fn a_worker_takes_no_item_that_would_outlast_it_and_its_idle_slot_meets_no_demand() {
    let mut world = World::new(1);
    let worker = add_worker(&mut world, 1);
    world.act(|engine, now| engine.set_leaving_time(worker, now + micros(100.0)));
    let job = world.add_job(commands(10, 30.0));
    let figures = watch(&mut world, 95);
    assert_eq!(world.engine().progress(job).unwrap().chunks, 3);
    let idle = world.engine().idle_slots(world.now, job).unwrap();
    assert!(matches!(
        idle.reason,
        IdleReason::Refused(Refusal::OutOfTime(_))
    ));
    assert_eq!(figures[94], 7);

    // An item that only just fits is still given to a worker that has all its time before it.
    let next = add_worker(&mut world, 1);
    world.act(|engine, now| engine.set_leaving_time(next, now + micros(31.0)));
    world.run_for(40.0);
    assert_eq!(world.engine().progress(job).unwrap().done, 4);
}

#[test]
fn a_chunk_that_cannot_be_stopped_is_sized_to_end_before_its_worker_leaves() {
    let mut world = World::new(1);
    let worker = add_worker(&mut world, 1);
    world.act(|engine, now| engine.set_leaving_time(worker, now + micros(100.0)));
    let mut job = Job::new(1_000_000, 0.1).user_code(Kind::Whole);
    job.settings.target_seconds = 60.0;
    let job = world.add_job(job);
    world.run_for(100.0);
    assert_eq!(world.engine().worker_view(worker).unwrap().leases.len(), 0);
    assert!(world.engine().progress(job).unwrap().done > 950);
}

#[test]
fn a_job_with_a_rate_limit_needs_its_slot_between_two_starts_too() {
    let mut world = World::new(1);
    add_worker(&mut world, 2);
    let mut job = commands(2000, 0.1);
    job.settings.max_starts_per_second = Some(2.0);
    world.add_job(job);
    watch(&mut world, 5);
    for _ in 0..100 {
        world.run_for(0.07);
        let queue = demand(&mut world, PoolLimits::default()).remove(0);
        assert_eq!(
            (queue.slots_busy + queue.more_chunks, queue.chunks_wanted),
            (1, 0)
        );
    }
}

#[test]
fn a_pool_is_asked_only_for_the_jobs_of_a_queue_that_its_workers_could_help() {
    let mut world = World::new(1);
    add_worker(&mut world, 1);
    world.add_job(commands(102, 100.0));
    world.run_for(101.0);
    let mut for_many_workers = commands(20, 1.0);
    for_many_workers.settings.min_workers = 6;
    world.add_job(for_many_workers);
    world.add_job(commands(3, 1.0));
    watch(&mut world, 3);
    for (seconds, workers, chunks) in [
        (200.0, 6, 123),
        (60.0, 6, 23),
        (200.0, 5, 103),
        (60.0, 5, 3),
    ] {
        let limits = PoolLimits {
            seconds: Some(seconds),
            workers: Some(workers),
        };
        assert_eq!(demand(&mut world, limits)[0].chunks_wanted, chunks);
    }
}
