//! Who gets the next slot.

use paceline_engine::{JobKey, Missing, Trouble, UserKey, WaitReason, seconds};
use paceline_protocol::Status;
use paceline_workload::Kind;

use crate::sim::{Cost, Job, Worker, World};

fn endless() -> Job {
    Job::new(1 << 40, 0.001)
}

fn fleet(slots: u32) -> World {
    let mut world = World::new(1);
    world.add_worker(Worker::new(1.0, slots));
    world
}

/// User 0's part of the slot time in the next `duration` seconds.
fn share_of_first_user(world: &mut World, duration: f64) -> f64 {
    let used =
        |world: &World| [0, 1].map(|user| world.engine().user_view(UserKey(user)).slot_seconds);
    let before = used(world);
    world.run_for(duration);
    let [first, second] = [0, 1].map(|user| used(world)[user] - before[user]);
    first / (first + second)
}

fn order_of_jobs(world: &World) -> Vec<u64> {
    world
        .store()
        .past
        .iter()
        .map(|past| past.lease.chunk.job.0)
        .collect()
}

#[test]
fn slot_time_follows_the_weights_and_not_the_number_of_jobs() {
    let mut world = fleet(2);
    world.checks_each_step = false;
    world.set_user(0, 3.0, None);
    world.add_job(endless());
    for _ in 0..1000 {
        world.add_job(Job::new(1, 0.3).of_user(1));
    }
    let share = share_of_first_user(&mut world, 60.0);
    assert!((share - 0.75).abs() < 0.02, "{share}");
}

#[test]
fn long_items_do_not_crowd_out_short_ones() {
    let mut world = fleet(8);
    world.add_job(endless());
    world.add_job(Job::new(1000, 20.0).of_user(1));
    let share = share_of_first_user(&mut world, 400.0);
    assert!((share - 0.5).abs() < 0.02, "{share}");
}

#[test]
fn idle_time_earns_no_credit() {
    let mut world = fleet(4);
    let early = world.add_job(Job::new(10, 0.1).of_user(1));
    world.add_job(endless());
    world.run_for(500.0);
    assert_eq!(world.status(early), Status::Finished);
    world.add_job(endless().of_user(1));
    world.run_for(4.0);
    let share = share_of_first_user(&mut world, 20.0);
    assert!((share - 0.5).abs() < 0.06, "{share}");
}

#[test]
fn a_newcomer_starts_within_one_chunk_on_a_full_fleet() {
    for slots in [1, 2, 16] {
        let mut world = fleet(slots);
        world.add_job(endless().at_level(6));
        world.run_for(100.3);
        let asked_at = world.now;
        let small = world.add_job(Job::new(1, 0.01).of_user(1).at_level(1));
        world.run_to_end(small);
        assert!(seconds(world.store().jobs[&small].progress.started_at.unwrap() - asked_at) < 2.1);
    }
}

#[test]
fn a_cap_on_slots_holds_and_is_given_as_the_reason() {
    let mut world = fleet(4);
    world.set_user(0, 1.0, Some(1));
    let jobs = [
        world.add_job(Job::new(1, 50.0)),
        world.add_job(Job::new(1, 50.0)),
    ];
    world.run_for(1.0);
    assert_eq!(
        jobs.map(|job| world.wait_reason(job)),
        [None, Some(WaitReason::SlotCap(1))]
    );
    world.set_user(0, 1.0, None);
    assert_eq!(world.wait_reason(jobs[1]), None);
}

#[test]
fn critical_jobs_go_in_order_then_higher_levels_then_equals_in_turn() {
    let mut world = World::new(1);
    for level in [2, 3, 3, 6, 5, 6] {
        world.add_job(Job::new(2, 3.0).at_level(level));
    }
    world.add_worker(Worker::new(1.0, 1));
    world.run_to_end(JobKey(0));
    assert_eq!(order_of_jobs(&world), [3, 3, 5, 5, 4, 4, 1, 2, 1, 2, 0, 0]);
}

#[test]
fn waiting_lifts_a_job_but_never_to_critical() {
    for (rival, status) in [(5, Status::Finished), (6, Status::Queued)] {
        let mut world = World::new(1);
        world.add_job(endless().at_level(rival));
        let low = world.add_job(Job::new(1, 1.0).at_level(1));
        world.add_worker(Worker::new(1.0, 1));
        world.run_for(1100.0);
        assert_eq!(world.status(low), Status::Queued);
        world.run_for(2000.0);
        assert_eq!(world.status(low), status);
    }
}

#[test]
fn a_worker_serves_its_users_in_turn_and_steals_only_when_they_have_nothing() {
    let mut world = World::new(1);
    let jobs = [0, 1, 2, 3].map(|user| world.add_job(Job::new(2, 3.0).of_user(user)));
    let mut worker = Worker::new(1.0, 1);
    worker.profile.assigned_users = vec![UserKey(1), UserKey(2)];
    worker.profile.steal_targets = vec![UserKey(0)];
    world.add_worker(worker);
    world.run_for(100.0);
    assert_eq!(order_of_jobs(&world), [1, 2, 1, 2, 0, 0]);
    assert_eq!(
        world.wait_reason(jobs[3]),
        Some(WaitReason::NoAbleWorker(Missing::User))
    );
}

#[test]
fn a_job_waits_for_a_worker_with_its_label_and_blocks_no_other() {
    let mut world = fleet(1);
    let picky = world.add_job(Job::new(1, 1.0).labelled("gpu").at_level(6));
    let plain = world.add_job(Job::new(1, 1.0));
    world.run_to_end(plain);
    assert_eq!(
        world.wait_reason(picky),
        Some(WaitReason::NoAbleWorker(Missing::Label("gpu".into())))
    );
    let troubles = world.engine().jobs_in_trouble(world.now);
    assert_eq!(troubles, [(picky, Trouble::NoWorker)]);
}

#[test]
fn a_user_with_endless_items_gets_no_more_than_their_share_of_the_slots() {
    let mut world = World::new(1);
    // Over a long round trip, many chunks are reserved at any time.
    world.round_trip_seconds = 0.2;
    world.add_worker(Worker::new(1.0, 40).with_dispatcher());
    world.checks_each_step = false;
    let mut short = Job::new(100_000, 0.0).user_code(Kind::Items);
    let weights = (0..100_000).map(|item| f64::from(20 + item * 37 % 60));
    short.cost = Cost::shaped(50_000.0, weights);
    world.add_job(short);
    world.run_for(18.0);
    world.add_job(Job::new(100, 3600.0).user_code(Kind::Items).of_user(1));
    world.run_for(100.0);
    let held = world.engine().user_view(UserKey(1)).busy_slots;
    assert!((19..=21).contains(&held), "{held}");
}
