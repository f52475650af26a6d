//! Bad items, bad workers and long silences.

use paceline_engine::{Fault, WaitReason, seconds};
use paceline_protocol::{FailureLimit, Outcome, Status};
use paceline_workload::Kind;

use crate::sim::{Job, Worker, World};

fn with_bad_items(kind: Kind, bad_items: &[u64]) -> Job {
    let mut job = Job {
        bad_items: bad_items.into(),
        ..Job::new(1000, 0.01).user_code(kind)
    };
    job.settings.shape.keep_going = true;
    job
}

#[test]
fn a_failed_item_is_retried_later_each_time_and_on_other_workers() {
    let mut world = World::with_workers(&[1.0; 4]);
    let job = world.add_job(Job {
        items: 1,
        ..with_bad_items(Kind::Items, &[0])
    });
    world.run_to_end(job);
    let tries: Vec<_> = world.store().past.iter().map(|past| &past.lease).collect();
    let workers: std::collections::BTreeSet<_> = tries.iter().map(|lease| lease.worker).collect();
    let delays: Vec<_> = tries
        .windows(2)
        .map(|pair| seconds(pair[1].since - pair[0].since))
        .collect();
    assert_eq!(
        (tries.len(), workers.len(), world.status(job)),
        (4, 4, Status::Failed)
    );
    assert!(delays[0] > 0.1 && delays.is_sorted(), "{delays:?}");
}

#[test]
fn only_the_bad_items_fail_and_a_retry_runs_only_them() {
    for kind in [Kind::Items, Kind::Whole] {
        let mut world = World::with_workers(&[1.0, 3.0]);
        let job = world.add_job(with_bad_items(kind, &[17, 500, 501]));
        world.run_to_end(job);
        let mut failed = world.store().jobs[&job].failed_items.clone();
        failed.sort_unstable();
        assert_eq!(
            (failed, world.store().jobs[&job].progress.done),
            (vec![17, 500, 501], 997)
        );

        world.jobs.get_mut(&job).unwrap().bad_items.clear();
        let earlier_chunks = world.store().past.len();
        world.retry(job);
        world.run_to_end(job);
        assert_eq!(world.status(job), Status::Finished);
        assert_eq!(
            world.store().past[earlier_chunks..]
                .iter()
                .map(|past| past.lease.span.size())
                .sum::<u64>(),
            3
        );
    }
}

#[test]
fn a_worker_that_fails_everything_is_quarantined() {
    let mut world = World::with_workers(&[1.0]);
    let broken = world.add_worker(Worker::new(1.0, 1).broken(Fault::Item));
    let job = world.add_job(with_bad_items(Kind::Items, &[]));
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
    assert!(
        world
            .store()
            .past
            .iter()
            .filter(|past| past.lease.worker == broken)
            .count()
            <= 8
    );
}

#[test]
fn a_worker_that_cannot_run_a_job_is_passed_over_and_named() {
    let mut world = World::new(1);
    let worker = world.add_worker(Worker::new(1.0, 1).broken(Fault::Worker));
    let job = world.add_job(Job::new(10, 0.1));
    world.run_for(5.0);
    assert_eq!(
        world.wait_reason(job),
        Some(WaitReason::Quarantined(worker, "no /data".into()))
    );
    world.add_worker(Worker::new(1.0, 1));
    assert!(world.run_to_end(job) < 2.0);
}

#[test]
fn an_item_that_kills_its_workers_fails_instead_of_killing_the_fleet() {
    let mut world = World::with_workers(&[1.0; 8]);
    let job = world.add_job(Job {
        killer: Some(400),
        ..with_bad_items(Kind::Items, &[])
    });
    world.run_to_end(job);
    assert_eq!(world.store().jobs[&job].failed_items, [400]);
    assert_eq!(
        world
            .workers
            .values()
            .filter(|worker| worker.is_alive)
            .count(),
        4
    );
}

#[test]
fn a_ten_hour_item_keeps_its_lease_through_restarts_and_is_reported_as_stalled() {
    let mut world = World::with_workers(&[1.0, 1.0]);
    let job = world.add_job(Job::new(1, 36_000.0).user_code(Kind::Items));
    world.run_for(100.0);
    world.crash_scheduler();
    world.run_for(400.0);
    assert!(matches!(
        world.wait_reason(job),
        Some(WaitReason::Stalled(_))
    ));
    world.run_to_end(job);
    assert_eq!(
        Vec::from_iter(world.store().past.iter().map(|past| past.outcome)),
        [Outcome::Finished]
    );
}

#[test]
fn a_job_keeps_going_until_its_limit_of_failures() {
    let limits = [
        (FailureLimit::Items(3), 3),
        (FailureLimit::Percent(0.2), 2),
        (FailureLimit::Items(9), 4),
    ];
    for (limit, failed) in limits {
        let mut world = World::with_workers(&[1.0]);
        let mut job = with_bad_items(Kind::Items, &[100, 300, 500, 700]);
        job.settings.max_retries = 0;
        job.settings.shape.max_failures = Some(limit);
        let job = world.add_job(job);
        world.run_to_end(job);
        let progress = world.store().jobs[&job].progress;
        assert_eq!((progress.status, progress.failed), (Status::Failed, failed));
        assert_eq!(progress.done == 996, failed == 4, "{limit:?}");
    }
}

#[test]
fn a_failure_that_always_counts_runs_as_often_as_allowed_and_sets_no_worker_aside() {
    for max_retries in [0, 2] {
        let mut world = World::with_workers(&[1.0; 4]);
        let mut job = with_bad_items(Kind::Items, &Vec::from_iter(0..50));
        job.items = 50;
        job.fault = Fault::Counted;
        job.settings.max_retries = max_retries;
        let job = world.add_job(job);
        let seconds = world.run_to_end(job);
        let runs = world
            .store()
            .past_of(job)
            .filter(|past| past.outcome == Outcome::Failed);
        assert_eq!(runs.count(), 50 * (usize::from(max_retries) + 1));
        assert!(seconds < 2.0, "{seconds}");
    }
}

#[test]
fn reused_items_never_run_even_if_the_scheduler_restarts_before_the_first_chunk() {
    let mut world = World::with_workers(&[]);
    let job = world.add_job(Job {
        needs_preparing: true,
        reused: vec![0..10, 11..500, 600..990],
        ..Job::new(1000, 0.01).user_code(Kind::Items)
    });
    world.run_until(|world| world.store().jobs[&job].progress.done > 0);
    assert_eq!(world.status(job), Status::Queued);
    world.crash_scheduler();
    world.add_worker(Worker::new(1.0, 1));
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
    let ran = Vec::from_iter(world.store().jobs[&job].counted.clone());
    assert_eq!(ran, [(10, 11), (500, 600), (990, 1000)]);
}
