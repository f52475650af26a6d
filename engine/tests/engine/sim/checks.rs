//! The invariants, one function each.

use paceline_engine::{JobKey, Lease, UserKey, Why, WorkerKey};
use paceline_protocol::Status;

use super::{World, disk::StoredJob};

pub fn all(world: &World) {
    for (&key, stored) in &world.disk.jobs {
        each_item_is_in_one_place(stored);
        the_disk_agrees_with_the_engine(world, key, stored);
        a_job_that_does_not_run_says_why(world, key, stored);
        no_slot_idles_beside_work_that_it_may_take(world, key, stored);
    }
}

pub fn lease_is_allowed(world: &World, lease: &Lease) {
    let job = &world.jobs[&lease.chunk.job];
    assert!(lease.span.size() > 0);
    assert!(
        may_run(world, lease.worker, lease.chunk.job),
        "a worker got a job that it may not run"
    );
    assert!(
        job.parents
            .iter()
            .all(|&parent| world.status(parent) == Status::Finished),
        "ran before a parent"
    );
    assert!(job.rules.execute_after <= world.now, "ran before its time");
    assert_ne!(world.status(lease.chunk.job), Status::Paused);
    assert!(
        lease.repeats.is_none() || job.rules.shape.speculate,
        "speculated without leave"
    );
    if let Some(cap) = world
        .users
        .get(&job.rules.user)
        .and_then(|user| user.max_slots)
    {
        assert!(
            slots_of(world, job.rules.user) <= cap as usize,
            "a user passed their cap"
        );
    }
}

fn each_item_is_in_one_place(job: &StoredJob) {
    let counted = job.counted.iter().map(|(&start, &end)| (start, end));
    assert_eq!(
        counted.clone().map(|(start, end)| end - start).sum::<u64>(),
        job.progress.done
    );
    assert_eq!(job.failed_items.len() as u64, job.progress.failed);

    let firsts = job
        .leases
        .values()
        .filter(|lease| lease.repeats.is_none_or(|n| !job.leases.contains_key(&n)));
    let spans = firsts
        .map(|lease| &lease.span)
        .chain(job.spans.values())
        .map(|span| (span.start, span.end));
    let mut ranges: Vec<_> = counted
        .chain(spans)
        .chain(job.failed_items.iter().map(|&i| (i, i + 1)))
        .collect();
    ranges.sort_unstable();
    let covered = ranges
        .iter()
        .try_fold(0, |next, &(start, end)| (start == next).then_some(end));
    assert_eq!(
        covered,
        Some(job.progress.frontier),
        "items are lost or doubled: {ranges:?}"
    );
}

fn the_disk_agrees_with_the_engine(world: &World, key: JobKey, job: &StoredJob) {
    let has_ended = job.progress.status.has_ended();
    assert_eq!(
        world.engine.progress(key),
        (!has_ended).then_some(job.progress)
    );
    assert!(!has_ended || job.leases.is_empty());
    if job.progress.status == Status::Finished {
        assert_eq!(Some(job.progress.done), job.progress.total);
    }
}

fn a_job_that_does_not_run_says_why(world: &World, key: JobKey, job: &StoredJob) {
    if !job.progress.status.has_ended() && job.leases.is_empty() && !world.engine.is_concluding(key)
    {
        assert!(world.why(key).is_some(), "{key:?} waits without a reason");
    }
}

/// Troubled items and benched workers have rules of their own, so only untroubled jobs are looked at.
fn no_slot_idles_beside_work_that_it_may_take(world: &World, key: JobKey, job: &StoredJob) {
    let rules = &world.jobs[&key].rules;
    let cap = world.users.get(&rules.user).and_then(|user| user.max_slots);
    let has_work = job
        .progress
        .total
        .is_some_and(|total| job.progress.frontier < total)
        && world.jobs[&key].bad_items.is_empty()
        && world.engine.progress(key).is_some()
        && !world.engine.is_concluding(key)
        && matches!(world.why(key), None | Some(Why::NoFreeSlot))
        && cap.is_none_or(|cap| slots_of(world, rules.user) < cap as usize);
    if has_work {
        let mut idle = world
            .waiters
            .values()
            .filter(|worker| world.workers[worker].fault.is_none());
        // A worker is given no more while many of its leases have never reached it.
        let unclaimed = |worker| {
            world
                .engine
                .worker_view(worker)
                .map_or(0, |view| view.leases.len())
                > 16
        };
        let able = idle.find(|&&worker| may_run(world, worker, key) && !unclaimed(worker));
        assert_eq!(able, None, "a slot idles beside {key:?}");
    }
}

fn may_run(world: &World, worker: WorkerKey, job: JobKey) -> bool {
    let (offer, rules) = (&world.workers[&worker].offer, &world.jobs[&job].rules);
    let named = [&offer.assigned_users[..], &offer.steal_targets].concat();
    (named.is_empty() || named.contains(&rules.user))
        && rules.needs.labels.iter().all(|l| offer.labels.contains(l))
}

fn slots_of(world: &World, user: UserKey) -> usize {
    let own = world
        .disk
        .jobs
        .iter()
        .filter(|(key, _)| world.jobs[key].rules.user == user);
    own.map(|(_, job)| job.leases.len()).sum()
}
