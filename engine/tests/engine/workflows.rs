//! The gates before a job runs: parents, a time, and enough workers.

use paceline_engine::{Ending, JobKey, WaitReason, micros};
use paceline_protocol::Status;

use crate::sim::{Job, Worker, World};

#[test]
fn a_dependant_is_deferred_until_all_its_parents_finish() {
    let mut world = World::with_workers(&[1.0; 3]);
    let parents = [
        world.add_job(Job::new(1, 1.0)),
        world.add_job(Job::new(1, 5.0)),
    ];
    let child = world.add_job(Job::new(1, 1.0).after(&parents));
    world.run_for(2.0);
    assert_eq!(
        (world.status(child), world.wait_reason(child)),
        (Status::Deferred, Some(WaitReason::Parents(1)))
    );
    assert!((4.0..4.1).contains(&world.run_to_end(child)));
}

#[test]
fn a_canceled_parent_ends_a_long_chain_without_recursion() {
    let mut world = World::new(1);
    world.checks_each_step = false;
    let mut last = world.add_job(Job::new(1, 1.0));
    for _ in 0..50_000 {
        last = world.add_job(Job::new(1, 1.0).after(&[last]));
    }
    world.act(|engine, now| engine.end(now, JobKey(0), Ending::Canceled));
    assert_eq!(
        world.store().jobs[&last].ending,
        Some(Ending::ParentCanceled(JobKey(last.0 - 1)))
    );
}

#[test]
fn a_scheduled_job_starts_at_its_time() {
    let mut world = World::with_workers(&[1.0]);
    let mut job = Job::new(1, 1.0);
    job.execute_after = micros(60.0);
    let job = world.add_job(job);
    assert_eq!(world.status(job), Status::Scheduled);
    world.run_to_end(job);
    assert_eq!(
        world.store().jobs[&job].progress.started_at,
        Some(micros(60.0))
    );
}

#[test]
fn a_job_waits_for_its_min_workers() {
    let mut world = World::with_workers(&[1.0]);
    let mut job = Job::new(100, 0.1);
    job.settings.min_workers = 2;
    let job = world.add_job(job);
    world.run_for(30.0);
    assert_eq!(
        world.wait_reason(job),
        Some(WaitReason::TooFewWorkers {
            present: 1,
            wanted: 2
        })
    );
    world.add_worker(Worker::new(1.0, 1));
    assert_eq!(
        world.store().jobs[&job].progress.started_at,
        Some(world.now)
    );
}
