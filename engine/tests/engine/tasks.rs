//! Streams of quick tasks, of which a dispatcher holds several for each slot.

use paceline_engine::{JobKey, UserKey, seconds};
use paceline_protocol::Status;
use paceline_workload::Kind;

use crate::sim::{Job, Worker, World};

const ROUND_TRIP_SECONDS: f64 = 0.01;
const QUICK_SECONDS: f64 = 0.0001;

fn world_of(worker: Worker) -> World {
    let mut world = World::new(1);
    world.round_trip_seconds = ROUND_TRIP_SECONDS;
    world.add_worker(worker.with_dispatcher());
    world
}

fn task(seconds: f64) -> Job {
    Job::new(1, seconds).user_code(Kind::Items)
}

fn add_tasks(world: &mut World, count: usize, seconds: f64) -> Vec<JobKey> {
    (0..count).map(|_| world.add_job(task(seconds))).collect()
}

fn reserved(world: &World) -> usize {
    world.store().leases().filter(|it| it.is_reserved()).count()
}

fn have_finished(world: &World, jobs: &[JobKey]) -> bool {
    jobs.iter()
        .all(|&job| world.status(job) == Status::Finished)
}

#[test]
fn many_quick_tasks_share_each_round_trip() {
    let mut world = world_of(Worker::new(1.0, 2));
    let tasks = add_tasks(&mut world, 400, QUICK_SECONDS);
    world.run_until(|world| have_finished(world, &tasks));
    let round_trips = seconds(world.now) / ROUND_TRIP_SECONDS;
    assert!(round_trips < 40.0, "{round_trips}");
}

#[test]
fn tasks_that_take_longer_than_a_few_round_trips_are_not_reserved() {
    let mut world = world_of(Worker::new(1.0, 2));
    let tasks = add_tasks(&mut world, 10, 0.1);
    world.run_until(|world| {
        assert_eq!(reserved(world), 0);
        have_finished(world, &tasks)
    });
}

#[test]
fn tasks_that_are_stuck_behind_a_slow_one_come_back_and_keep_their_place() {
    let mut world = world_of(Worker::new(1.0, 1));
    let quick = add_tasks(&mut world, 50, QUICK_SECONDS);
    let slow = add_tasks(&mut world, 100, 10.0);
    world.run_until(|world| have_finished(world, &quick));
    assert!(reserved(&world) > 10);
    world.run_for(0.5);
    assert_eq!(reserved(&world), 0);

    let urgent = world.add_job(task(1.0).at_level(5));
    world.run_for(11.0);
    assert_eq!(world.status(urgent), Status::Finished);
    world.run_for(21.0);
    assert!(have_finished(&world, &slow[..3]));
}

#[test]
fn a_stream_of_tasks_does_not_keep_another_users_job_waiting() {
    for assigned_users in [vec![], vec![UserKey(0), UserKey(1)]] {
        let mut worker = Worker::new(1.0, 1);
        worker.profile.assigned_users = assigned_users;
        let mut world = world_of(worker);
        let tasks = add_tasks(&mut world, 500, QUICK_SECONDS);
        world.run_until(|world| reserved(world) > 10);
        let other = world.add_job(Job::new(2, QUICK_SECONDS).of_user(1));
        world.run_to_end(other);
        assert!(!have_finished(&world, &tasks[..300]));
    }
}

#[test]
fn a_task_that_kills_workers_is_found_among_quick_ones() {
    let mut world = world_of(Worker::new(1.0, 1));
    let mut innocent = add_tasks(&mut world, 40, QUICK_SECONDS);
    let mut killer = task(QUICK_SECONDS);
    killer.killer = Some(0);
    let killer = world.add_job(killer);
    innocent.extend(add_tasks(&mut world, 40, QUICK_SECONDS));
    for _ in 0..10 {
        world.run_for(30.0);
        world.add_worker(Worker::new(1.0, 1).with_dispatcher());
    }
    assert_eq!(world.status(killer), Status::Failed);
    assert!(have_finished(&world, &innocent));
}
