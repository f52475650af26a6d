//! A job's own limits, and slots that are left idle on purpose.

use paceline_engine::{IdleReason, JobKey, Refusal, WorkerKey, micros};
use paceline_workload::Kind;

use crate::sim::{Job, Worker, World};

fn fleet(speeds: &[f64], slots: u32) -> World {
    let mut world = World::new(1);
    for &speed in speeds {
        world.add_worker(Worker::new(speed, slots).with_dispatcher());
    }
    world
}

fn idle_reason(world: &World, job: JobKey) -> Option<IdleReason> {
    let idle = world.engine().idle_slots(world.now, job);
    idle.map(|it| it.reason)
}

#[test]
fn max_running_holds_over_the_whole_fleet_and_is_given_as_the_reason() {
    let mut world = fleet(&[1.0, 1.0], 4);
    let mut job = Job::new(3000, 0.01);
    job.settings.max_running = Some(3);
    let job = world.add_job(job);
    world.run_for(5.0);
    assert_eq!(idle_reason(&world, job), Some(IdleReason::RunningLimit(3)));
    let took = 5.0 + world.run_to_end(job);
    assert!((10.0..10.3).contains(&took), "{took}");
}

#[test]
fn no_second_has_more_starts_than_the_limit() {
    let mut world = fleet(&[1.0, 1.0], 4);
    let mut job = Job::new(100, 0.001).user_code(Kind::Items);
    job.settings.max_starts_per_second = Some(10.0);
    let job = world.add_job(job);
    world.run_for(5.05);
    assert_eq!(idle_reason(&world, job), Some(IdleReason::StartLimit(10.0)));
    assert!(world.run_to_end(job) < 5.0);
    let starts: Vec<_> = world.store().past.iter().map(|it| it.lease.since).collect();
    assert_eq!(starts.len(), 100);
    assert!(starts.windows(11).all(|it| it[10] - it[0] >= micros(1.0)));
}

/// A slow worker has just finished its first item, and the fast one is near the job's end.
fn slow_worker_waits() -> (World, JobKey) {
    let mut world = fleet(&[10.0, 1.0], 1);
    let job = world.add_job(Job::new(18, 100.0).user_code(Kind::Items));
    world.run_for(101.0);
    (world, job)
}

#[test]
fn a_slow_slot_leaves_the_last_items_to_a_fast_one_and_says_so() {
    let (mut world, job) = slow_worker_waits();
    let idle = world.engine().idle_slots(world.now, job).unwrap();
    assert_eq!(idle.worker, WorkerKey(1));
    assert!(matches!(
        idle.reason,
        IdleReason::Refused(Refusal::Slow { .. })
    ));
    assert!(world.run_to_end(job) < 70.0);
}

#[test]
fn a_slow_slot_that_waits_serves_another_job() {
    let (mut world, _) = slow_worker_waits();
    let other = world.add_job(Job::new(1, 1.0).at_level(1));
    assert!(world.run_to_end(other) < 1.1);
}

#[test]
fn a_slow_slot_takes_over_when_the_fast_one_dies_or_hangs() {
    for dies in [true, false] {
        let (mut world, job) = slow_worker_waits();
        if dies {
            world.kill(WorkerKey(0));
        } else {
            world.worker(WorkerKey(0)).machine.speed = 0.01;
        }
        let is_at_work = |world: &World| world.store().leases().any(|it| it.worker.0 == 1);
        assert!(world.run_until(is_at_work) < 100.0);
        world.run_to_end(job);
    }
}

#[test]
fn a_single_item_goes_to_the_worker_that_was_fastest_before() {
    let mut world = fleet(&[1.0, 1.0, 10.0, 1.0], 1);
    let first = world.add_job(Job::new(100, 10.0).user_code(Kind::Items));
    world.run_to_end(first);
    world.run_for(10.0);
    let second = world.add_job(Job::new(1, 100.0).user_code(Kind::Items));
    assert!(world.run_to_end(second) < 10.1);
}
