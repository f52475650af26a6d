//! Cores, memory and GPUs.

use paceline_engine::{IdleReason, JobKey, Missing, Refusal, UserKey, WaitReason, seconds};
use paceline_protocol::{Gpus, Resources, Status};
use paceline_workload::Kind;

use crate::sim::{Job, Worker, World};

const MIB: u64 = 1 << 20;

fn machine(slots: u32, mebibytes: u64, gpus: u32) -> Worker {
    let mut worker = Worker::new(1.0, slots).with_dispatcher();
    worker.memory = mebibytes * MIB;
    worker.gpus = gpus;
    worker
}

fn world_of(workers: impl IntoIterator<Item = Worker>) -> World {
    let mut world = World::new(1);
    for worker in workers {
        world.add_worker(worker);
    }
    world.run_for(0.1);
    world
}

fn needs(cpus: u32, mebibytes: u64, gpus: f64) -> Resources {
    Resources {
        cpus,
        memory: mebibytes * MIB,
        gpus: gpus.try_into().unwrap(),
    }
}

fn items(count: u64, seconds: f64) -> Job {
    Job::new(count, seconds).user_code(Kind::Items)
}

fn holding(mebibytes: u64, mut job: Job) -> Job {
    job.memory = mebibytes * MIB;
    job.settings.max_retries = 0;
    job
}

fn running(world: &World, job: JobKey) -> usize {
    world.engine().job_view(world.now, job).running_chunks
}

fn seconds_until_it_starts(world: &mut World, job: Job) -> f64 {
    let asked_at = world.now;
    let job = world.add_job(job);
    world.run_until(|world| running(world, job) > 0);
    seconds(world.now - asked_at)
}

#[test]
fn a_job_learns_its_memory_and_settles_at_what_fits() {
    let mut world = world_of([machine(8, 700, 0)]);
    let job = world.add_job(holding(250, items(14, 3.0)));
    world.run_for(5.0);
    assert_eq!(running(&world, job), 2);
    let idle = world.engine().idle_slots(world.now, job).unwrap();
    assert_eq!(idle.slots, 6);
    assert!(matches!(
        idle.reason,
        IdleReason::Refused(Refusal::NoRoom(_))
    ));
    assert!(world.run_to_end(job) < 17.0);
    assert_eq!(world.status(job), Status::Finished);
}

#[test]
fn an_item_too_large_for_one_worker_moves_to_a_larger_one() {
    let mut world = world_of([machine(2, 200, 0), machine(1, 1000, 0)]);
    let job = world.add_job(holding(500, items(6, 3.0)));
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
}

#[test]
fn one_large_item_gets_room_and_does_not_slow_the_others() {
    let mut world = world_of([machine(8, 1000, 0)]);
    let mut job = holding(100, items(160, 3.0));
    job.large_item = Some((40, 900 * MIB));
    let job = world.add_job(job);
    let took = world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
    assert!(took < 75.0, "{took}");
}

#[test]
fn an_item_that_no_worker_can_hold_fails_after_a_try_on_the_largest() {
    let mut world = world_of([machine(1, 200, 0), machine(1, 300, 0)]);
    let job = world.add_job(holding(500, items(1, 3.0)));
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Failed);
    assert_eq!(world.store().past.last().unwrap().lease.worker.0, 1);
}

#[test]
fn gpus_and_spare_cores_work_on_one_job_with_chunks_of_their_own_size() {
    let mut world = world_of([machine(10, 1000, 2)]);
    let mut job = items(1 << 40, 0.01).with_resources(&[needs(1, 0, 1.0), needs(8, 0, 0.0)]);
    job.gpu_speed = 20.0;
    let job = world.add_job(job);
    world.run_for(20.0);
    let leases = world.store().jobs[&job].leases.values();
    let mut sizes: Vec<_> = leases.map(|it| (it.devices, it.span.size())).collect();
    sizes.sort_unstable();
    assert_eq!(sizes, [(0, 200), (1, 4000), (2, 4000)]);
}

#[test]
fn fractions_share_a_gpu() {
    let mut world = world_of([machine(16, 1000, 2)]);
    let job = world.add_job(items(100, 5.0).with_resources(&[needs(1, 0, 0.3)]));
    world.run_for(1.0);
    assert_eq!(running(&world, job), 6);
}

#[test]
fn a_wide_item_starts_soon_on_a_worker_that_is_full_of_short_ones() {
    for user in [0, 1] {
        for age in [0.5, 5.0, 5.7, 6.4] {
            let mut world = world_of([machine(8, 1000, 0)]);
            world.add_job(items(1 << 40, 0.1));
            world.run_for(age);
            let wide = items(1, 1.0).with_resources(&[needs(8, 0, 0.0)]);
            let waited = seconds_until_it_starts(&mut world, wide.of_user(user));
            assert!(waited < 2.5, "user {user}, after {age} s: {waited}");
        }
    }
}

#[test]
fn an_item_that_needs_a_whole_gpu_is_not_starved_by_fractions() {
    let mut world = world_of([machine(16, 1000, 1)]);
    world.add_job(items(1 << 40, 0.7).with_resources(&[needs(1, 0, 0.25)]));
    world.run_for(10.0);
    let whole = items(1, 1.0).with_resources(&[needs(1, 0, 1.0)]);
    assert!(seconds_until_it_starts(&mut world, whole) < 4.5);
}

#[test]
fn short_chunks_go_on_while_a_wide_item_waits_for_a_long_one() {
    let mut world = world_of([machine(8, 1000, 0)]);
    world.add_job(items(1, 100.0));
    let narrow = world.add_job(items(1 << 40, 0.1));
    world.run_for(10.0);
    let wide = world.add_job(items(1, 1.0).with_resources(&[needs(8, 0, 0.0)]));
    world.run_for(20.0);
    assert_eq!(running(&world, narrow), 7);
    assert!(world.run_to_end(wide) < 70.0 + 4.0);
}

#[test]
fn a_wide_item_goes_to_the_worker_that_can_make_room_soon() {
    let mut world = world_of([machine(8, 1000, 0)]);
    world.add_job(items(1, 1000.0));
    world.run_for(10.0);
    world.add_worker(machine(8, 1000, 0));
    world.add_job(items(1 << 40, 0.1));
    world.run_for(10.0);
    let wide = items(1, 1.0).with_resources(&[needs(8, 0, 0.0)]);
    assert!(seconds_until_it_starts(&mut world, wide) < 4.0);
}

#[test]
fn wide_and_narrow_users_get_equal_time_and_little_is_wasted() {
    let mut world = world_of([machine(8, 1000, 0)]);
    world.add_job(items(1 << 40, 0.1));
    let wide = items(1 << 40, 1.0).with_resources(&[needs(8, 0, 0.0)]);
    world.add_job(wide.of_user(1));
    world.run_for(200.0);
    let used = [0, 1].map(|user| world.engine().user_view(UserKey(user)).slot_seconds);
    assert!(used.iter().all(|&it| it > 700.0), "{used:?}");
}

#[test]
fn fair_share_charges_for_the_dominant_resource() {
    let mut world = world_of([machine(16, 1600, 0)]);
    let light = world.add_job(items(1 << 40, 3.0).with_resources(&[needs(1, 10, 0.0)]));
    let heavy = items(1 << 40, 3.0).with_resources(&[needs(1, 400, 0.0)]);
    let heavy = world.add_job(heavy.of_user(1));
    world.run_for(600.0);
    let done = [light, heavy].map(|job| world.engine().progress(job).unwrap().done as f64);
    // A heavy item takes a quarter of the memory, which counts as four slots.
    let ratio = done[0] / done[1];
    assert!((3.6..4.6).contains(&ratio), "{done:?}");
}

#[test]
fn a_job_that_fits_no_worker_is_told_the_most_on_offer_and_blocks_no_other() {
    let mut world = world_of([machine(4, 1000, 0), machine(2, 500, 1)]);
    let job = world.add_job(items(1, 1.0).with_resources(&[needs(4, 0, 1.0)]));
    let other = world.add_job(items(100, 0.1));
    world.run_to_end(other);
    let most = Resources {
        cpus: 4,
        memory: 1000 * MIB,
        gpus: Gpus::ONE,
    };
    let reason = WaitReason::NoAbleWorker(Missing::Resources(most));
    assert_eq!(world.wait_reason(job), Some(reason));
}

#[test]
fn a_new_job_of_short_items_runs_while_a_wide_item_waits_for_a_long_one() {
    let mut world = world_of([machine(8, 1000, 0)]);
    world.add_job(items(1, 3600.0));
    world.run_for(10.0);
    world.add_job(items(1, 1.0).with_resources(&[needs(8, 0, 0.0)]));
    world.run_for(10.0);
    let short = world.add_job(items(700, 0.1).of_user(1));
    assert!(world.run_to_end(short) < 11.0);
}

#[test]
fn jobs_of_unknown_length_cannot_starve_a_wide_item() {
    let mut world = world_of([machine(8, 1000, 0)]);
    world.add_job(items(1, 100.0));
    world.run_for(10.0);
    let wide = world.add_job(items(1, 1.0).with_resources(&[needs(8, 0, 0.0)]));
    for _ in 0..50 {
        world.add_job(items(1, 70.0));
    }
    assert!(world.run_to_end(wide) < 90.0 + 70.0);
}

#[test]
fn an_item_that_needs_an_empty_worker_gets_one() {
    let mut worker = machine(8, 1000, 0);
    worker.unusable_memory = 300 * MIB;
    let mut world = world_of([worker]);
    world.add_job(items(1 << 40, 0.1));
    world.run_for(5.0);
    let large = items(1, 1.0).with_resources(&[needs(1, 900, 0.0)]);
    assert!(seconds_until_it_starts(&mut world, large) < 2.5);
}

#[test]
fn narrow_items_do_not_keep_a_wide_one_out_of_their_users_cap() {
    let mut world = world_of([machine(16, 1000, 0)]);
    world.set_user(0, 1.0, Some(8));
    let narrow = world.add_job(items(1 << 40, 0.13));
    world.run_for(5.0);
    let wide = world.add_job(items(10, 1.0).with_resources(&[needs(8, 0, 0.0)]));
    assert!(world.run_to_end(wide) < 45.0);
    world.run_for(1.5);
    assert_eq!(running(&world, narrow), 8);
}

#[test]
fn an_item_that_is_wider_than_its_users_cap_says_so_and_blocks_no_other() {
    let mut world = world_of([machine(16, 1000, 0)]);
    world.set_user(0, 1.0, Some(4));
    let wide = world.add_job(items(1, 1.0).with_resources(&[needs(8, 0, 0.0)]));
    let narrow = world.add_job(items(4, 1.0));
    assert!(world.run_to_end(narrow) < 1.1);
    assert_eq!(world.wait_reason(wide), Some(WaitReason::CapTooSmall(4)));
}

#[test]
fn a_small_item_that_was_stopped_waits_until_there_is_memory() {
    let mut world = world_of([machine(8, 1000, 0)]);
    world.add_job(holding(1000, items(1, 30.0)).with_resources(&[needs(1, 1000, 0.0)]));
    world.run_for(1.0);
    let small = world.add_job(holding(2, items(1, 1.0)));
    world.run_to_end(small);
    assert_eq!(world.store().past_of(small).count(), 2);
}
