//! Workers with a dispatcher: reserved leases, early reports, weights and capabilities.

use paceline_engine::{JobKey, Lease, Missing, UserKey, WaitReason, WorkerKey, seconds};
use paceline_protocol::{Outcome, SizeRule, Status};
use paceline_workload::Kind;

use crate::sim::{Cost, Job, Worker, World};

/// One worker with a dispatcher, far enough away that fetching ahead pays.
fn distant_worker(slots: u32) -> World {
    let mut world = World::new(1);
    world.round_trip_seconds = 0.05;
    world.add_worker(Worker::new(1.0, slots).with_dispatcher());
    world
}

fn endless() -> Job {
    Job::new(1 << 40, 0.001).user_code(Kind::Items)
}

fn reserved_lease(world: &World) -> Option<Lease> {
    world
        .store()
        .leases()
        .find(|lease| lease.is_reserved())
        .cloned()
}

fn run_until_reserved(world: &mut World) -> Lease {
    world.run_until(|world| reserved_lease(world).is_some());
    reserved_lease(world).unwrap()
}

fn items_done(world: &World, job: JobKey) -> u64 {
    world.store().jobs[&job].progress.done
}

fn has_lost_a_lease(world: &World) -> bool {
    let mut ended = world.store().past.iter();
    ended.any(|past| past.outcome == Outcome::Lost)
}

#[test]
fn a_slot_that_fetches_ahead_never_waits_between_chunks() {
    let mut world = distant_worker(1);
    let job = world.add_job(Job::new(100_000, 0.001));
    let ratio = world.run_to_end(job) / 100.0;
    assert!(ratio < 1.003, "{ratio}");
}

#[test]
fn the_spaced_requests_of_a_large_fleet_leave_no_slot_idle() {
    let mut world = World::new(1);
    world.round_trip_seconds = 0.01;
    for _ in 0..4 {
        world.add_worker(Worker::new(1.0, 10).with_request_interval(2.0));
    }
    let job = world.add_job(Job::new(2_000_000, 0.001));
    let ratio = world.run_to_end(job) / 50.0;
    assert!(ratio < 1.01, "{ratio}");
}

#[test]
fn chunks_that_fetch_their_input_are_not_tapered_below_the_cost_of_that() {
    let mut world = World::new(1);
    for _ in 0..2 {
        world.add_worker(Worker::new(1.0, 1).with_dispatcher());
    }
    let mut job = Job::new(5000, 0.001);
    job.fetch_seconds = 0.1;
    let job = world.add_job(job);
    // The items alone take 2.5 s.
    let finish_seconds = world.run_to_end(job);
    assert!(finish_seconds < 3.1, "{finish_seconds}");
}

#[test]
fn a_reserved_lease_is_no_busy_slot_and_costs_no_slot_time() {
    let mut world = distant_worker(1);
    let job = world.add_job(endless());
    world.run_for(100.0);
    run_until_reserved(&mut world);
    let user = world.engine().user_view(UserKey(0));
    assert_eq!(user.busy_slots, 1);
    assert_eq!(world.engine().job_view(world.now, job).running_chunks, 1);
    assert!(user.slot_seconds < seconds(world.now));
}

#[test]
fn a_reserved_lease_that_is_lost_spends_no_attempt_even_after_a_restart() {
    let mut world = distant_worker(1);
    let job = world.add_job(endless());
    world.run_for(10.0);
    let reserved = run_until_reserved(&mut world);
    world.run_for(0.01);
    world.kill(WorkerKey(0));
    world.crash_scheduler();
    world.run_for(20.0);
    let spans = &world.store().jobs[&job].spans;
    assert_eq!(spans[&reserved.span.end].history.losses, 0);
    assert_eq!(spans[&reserved.span.start].history.losses, 1);
}

#[test]
fn an_item_that_kills_workers_is_found_though_chunks_are_reserved() {
    let mut world = distant_worker(1);
    for _ in 0..9 {
        world.add_worker(Worker::new(1.0, 1).with_dispatcher());
    }
    let mut job = Job::new(20_000, 0.01).user_code(Kind::Items);
    job.killer = Some(10_000);
    job.settings.shape.keep_going = true;
    let job = world.add_job(job);
    world.run_to_end(job);
    assert_eq!(world.store().jobs[&job].failed_items, [10_000]);
    assert_eq!(
        world
            .workers
            .values()
            .filter(|worker| !worker.is_alive)
            .count(),
        5
    );
}

#[test]
fn a_reserved_chunk_behind_a_slow_item_goes_to_a_slot_that_would_idle() {
    let mut world = distant_worker(1);
    let weights = (0..12).map(|item| if item == 10 { 1000.0 } else { 2.0 });
    let job = Job {
        cost: Cost::shaped(1022.0, weights),
        ..Job::new(12, 0.0)
    };
    let job = world.add_job(job.user_code(Kind::Items));
    world.run_for(30.0);
    assert_eq!(reserved_lease(&world).unwrap().span.start, 11);

    world.add_worker(Worker::new(1.0, 1));
    world.run_for(3.0);
    assert_eq!(items_done(&world, job), 11);
    let last = world.store().past.last().unwrap();
    assert_eq!(last.lease.worker, WorkerKey(1));
    assert_eq!(last.lease.span.history, Default::default());
}

#[test]
fn pausing_a_job_takes_its_reserved_chunks_back() {
    let mut world = distant_worker(1);
    let job = world.add_job(endless());
    world.run_for(10.0);
    let reserved = run_until_reserved(&mut world);
    world.run_for(0.01);
    world.set_paused(job, true);
    world.run_for(5.0);
    assert_eq!(items_done(&world, job), reserved.span.start);
}

#[test]
fn a_slow_item_does_not_hold_its_neighbours() {
    let mut world = distant_worker(2);
    let weights = (0..1000).map(|item| if item == 500 { 1000.0 } else { 0.01 });
    let job = Job {
        cost: Cost::shaped(1010.0, weights),
        ..Job::new(1000, 0.0)
    };
    let job = world.add_job(job.user_code(Kind::Items));
    world.run_for(20.0);
    assert_eq!(items_done(&world, job), 999);
    world.crash_scheduler();
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
    assert!(!has_lost_a_lease(&world));
}

#[test]
fn other_slots_still_fetch_ahead_after_an_early_report() {
    let newest = |world: &World| {
        let leases = world.store().leases();
        leases.max_by_key(|it| it.chunk.number).unwrap().clone()
    };
    // The slow item comes at several places in its chunk.
    for slow_item in (2000..2400).step_by(50) {
        let mut world = World::new(1);
        world.round_trip_seconds = 0.01;
        world.add_worker(Worker::new(1.0, 4).with_dispatcher());
        let weights = (0..10_000).map(|item| if item == slow_item { 1000.0 } else { 0.01 });
        let job = Job {
            cost: Cost::shaped(1100.0, weights),
            ..Job::new(10_000, 0.0)
        };
        world.add_job(job.user_code(Kind::Items));
        world.run_until(|world| world.store().leases().any(|lease| lease.is_narrowed));

        let before = newest(&world).chunk;
        world.run_until(|world| newest(world).chunk > before);
        assert!(newest(&world).is_reserved(), "with item {slow_item} slow");
    }
}

#[test]
fn a_lost_reply_loses_no_lease() {
    let mut world = distant_worker(4);
    world.lost_replies = 0.2;
    let job = world.add_job(Job::new(200_000, 0.001).user_code(Kind::Items));
    world.run_to_end(job);
    assert!(!has_lost_a_lease(&world));
}

#[test]
fn users_share_a_dispatcher_by_their_weights() {
    let mut world = distant_worker(8);
    world.set_user(0, 3.0, None);
    world.add_job(endless());
    world.add_job(endless().of_user(1));
    world.run_for(100.0);
    let used = |user| world.engine().user_view(UserKey(user)).slot_seconds;
    let share = used(0) / (used(0) + used(1));
    assert!((share - 0.75).abs() < 0.02, "{share}");
}

#[test]
fn leases_fill_a_worker_by_their_weight() {
    let mut world = distant_worker(7);
    world.add_job(Job::new(100, 60.0).with_resources(&[paceline_protocol::Resources::slots(3)]));
    world.run_for(1.0);
    assert_eq!(world.store().leases().count(), 2);
    world.add_job(Job::new(100, 60.0));
    world.run_for(1.0);
    assert_eq!(world.store().leases().count(), 3);
    assert_eq!(world.engine().user_view(UserKey(0)).busy_slots, 7);
}

#[test]
fn a_job_goes_only_to_workers_that_have_its_capabilities() {
    let mut world = World::with_workers(&[1.0]);
    let job =
        world.add_job(Job::new(10, 1.0).needing(|needs| needs.capabilities.push("new".into())));
    world.run_for(5.0);
    let missing = Missing::Capability("new".into());
    assert_eq!(
        world.wait_reason(job),
        Some(WaitReason::NoAbleWorker(missing))
    );

    let mut worker = Worker::new(1.0, 1).with_dispatcher();
    worker.profile.capabilities.push("new".into());
    let able = world.add_worker(worker);
    world.run_to_end(job);
    assert!(
        world
            .store()
            .past
            .iter()
            .all(|past| past.lease.worker == able)
    );
}

#[test]
fn chunks_record_the_rules_that_sized_them() {
    let mut world = distant_worker(1);
    let job = world.add_job(Job::new(20_000, 0.001));
    world.run_to_end(job);
    let mut rules: Vec<_> = world
        .store()
        .past
        .iter()
        .filter_map(|past| past.lease.size_rule)
        .collect();
    rules.dedup();
    use SizeRule::{First, Growth, Taper, Target};
    assert_eq!(rules[..4], [First, Growth, Target, Taper]);
}
