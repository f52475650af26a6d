//! Batches: chunks that run as a whole, on programs that stay warm between them.

use paceline_engine::{Fault, JobKey, WorkerKey};
use paceline_protocol::{Outcome, Status};
use paceline_workload::Kind;

use crate::sim::{Job, Worker, World};

const MIB: u64 = 1 << 20;

fn batches(items: u64, item_seconds: f64) -> Job {
    let mut job = Job::new(items, item_seconds).user_code(Kind::Whole);
    job.settings.shape.is_batch = true;
    job
}

fn world_of(workers: &[(f64, u64)]) -> World {
    let mut world = World::new(1);
    for &(speed, mebibytes) in workers {
        let mut worker = Worker::new(speed, 1).with_dispatcher();
        worker.memory = mebibytes * MIB;
        world.add_worker(worker);
    }
    world.run_for(0.1);
    world
}

fn failed_chunks(world: &World, job: JobKey) -> usize {
    let past = world.store().past_of(job);
    past.filter(|past| past.outcome == Outcome::Failed).count()
}

/// The items of each chunk that this worker has delivered.
fn sizes_on(world: &World, job: JobKey, worker: u64) -> Vec<u64> {
    let past = world.store().past_of(job);
    let own = past.filter(|past| past.lease.worker == WorkerKey(worker));
    own.map(|past| past.done).collect()
}

#[test]
fn a_gpu_and_slow_cpus_finish_together_though_each_first_loads_a_model() {
    for load_seconds in [0.0, 5.0] {
        let mut world = world_of(&[(1.0, 0), (1.0, 0), (2.0, 0), (96.0, 0)]);
        let job = world.add_job(Job {
            fixed_seconds: 0.01,
            warm_up_seconds: Some(load_seconds),
            ..batches(20_000, 0.1)
        });
        let ratio = (world.run_to_end(job) - load_seconds) / 20.0;
        assert!(ratio <= 1.05, "{ratio} with a load of {load_seconds} s");
    }
}

#[test]
fn the_fixed_cost_of_batches_adds_little_to_a_job_on_any_fleet() {
    let fleets: [&[f64]; 3] = [
        &[1.0, 1.0],
        &[1.0, 20.0],
        &[1.0, 1.0, 2.0, 2.0, 4.0, 4.0, 16.0, 50.0],
    ];
    for speeds in fleets {
        for (ideal_seconds, fixed_seconds) in [
            (10.0, 0.0),
            (10.0, 0.01),
            (20.0, 0.02),
            (60.0, 0.05),
            (300.0, 0.1),
        ] {
            let workers: Vec<_> = speeds.iter().map(|&speed| (speed, 0)).collect();
            let mut world = world_of(&workers);
            let item_seconds = ideal_seconds * speeds.iter().sum::<f64>() / 50_000.0;
            let job = world.add_job(Job {
                fixed_seconds,
                warm_up_seconds: Some(0.0),
                ..batches(50_000, item_seconds)
            });
            let ratio = world.run_to_end(job) / ideal_seconds;
            assert!(ratio <= 1.04, "{ratio} for {ideal_seconds} s on {speeds:?}");
        }
    }
}

#[test]
fn a_failure_that_is_known_to_be_one_items_is_not_searched_for() {
    let mut world = world_of(&[(1.0, 0)]);
    let mut job = batches(10_000, 0.001);
    job.bad_items = vec![7000];
    job.is_fault_exact = true;
    job.settings.max_retries = 0;
    job.settings.shape.keep_going = true;
    let job = world.add_job(job);
    world.run_to_end(job);
    assert_eq!(world.store().jobs[&job].failed_items, [7000]);
    assert_eq!(failed_chunks(&world, job), 1);
}

#[test]
fn a_size_that_crashes_is_seldom_tried_again() {
    let mut world = world_of(&[(1.0, 0)]);
    let mut job = batches(100_000, 0.001);
    job.largest_chunk = 100;
    job.settings.max_retries = 0;
    let job = world.add_job(job);
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
    let failed = failed_chunks(&world, job);
    assert!(failed <= 20, "{failed}");
}

#[test]
fn batches_grow_again_after_an_early_item_that_crashes() {
    let mut world = world_of(&[(1.0, 0)]);
    let mut job = batches(200_000, 0.001);
    job.bad_items = vec![100];
    job.settings.shape.keep_going = true;
    let job = world.add_job(job);
    world.run_to_end(job);
    assert_eq!(world.store().jobs[&job].failed_items, [100]);
    assert!(sizes_on(&world, job, 0).iter().any(|&items| items > 1500));
}

#[test]
fn each_worker_gets_batches_that_fit_its_own_memory() {
    let mut world = world_of(&[(1.0, 100), (1.0, 10_000)]);
    let mut job = batches(200_000, 0.001);
    job.memory_per_item = MIB;
    job.settings.max_retries = 0;
    let job = world.add_job(job);
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);

    let on_small: u64 = sizes_on(&world, job, 0).iter().sum();
    assert!(on_small > 80_000, "{on_small}");
    assert!(sizes_on(&world, job, 1).iter().any(|&items| items > 1000));
    let failed = failed_chunks(&world, job);
    assert!(failed <= 20, "{failed}");
}

#[test]
fn a_worker_that_cannot_hold_a_batch_of_one_is_left_out() {
    let mut world = world_of(&[(1.0, 100), (1.0, 10_000)]);
    let mut job = batches(100_000, 0.001);
    job.memory = 500 * MIB;
    job.settings.max_retries = 0;
    let job = world.add_job(job);
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
    let failed = failed_chunks(&world, job);
    assert!(failed <= 20, "{failed}");
}

#[test]
fn a_failure_that_would_meet_every_item_ends_even_a_job_that_keeps_going() {
    let mut world = world_of(&[(1.0, 0)]);
    let mut job = batches(10_000, 0.001);
    job.bad_items = (0..10_000).collect();
    job.fault = Fault::Surroundings;
    job.does_fault_affect_all = true;
    job.settings.shape.keep_going = true;
    let job = world.add_job(job);
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Failed);
    assert_eq!(world.store().jobs[&job].failed_items.len(), 1);
}
