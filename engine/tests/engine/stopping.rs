//! Jobs that end early: by a cancel, a failure or a stall. And jobs that wait for a time on the wall clock.

use paceline_engine::{Ending, Fault, JobKey, micros};
use paceline_protocol::Status;
use paceline_workload::Kind;

use crate::sim::{Job, Worker, World};

fn with_stall_timeout(mut job: Job) -> Job {
    job.settings.stall_timeout_seconds = Some(100.0);
    job
}

fn ending(world: &World, job: JobKey) -> Option<Ending> {
    world.store().jobs[&job].ending
}

#[test]
fn a_canceled_job_counts_the_items_that_its_running_chunks_have_finished() {
    for worker in [Worker::new(1.0, 2), Worker::new(1.0, 2).with_dispatcher()] {
        let mut world = World::new(1);
        world.add_worker(worker);
        let job = world.add_job(Job::new(100_000, 0.01).user_code(Kind::Items));
        world.run_for(11.0);
        assert!(world.store().jobs[&job].progress.done < 2150);
        world.cancel(job);
        assert!(world.run_to_end(job) < 0.1);
        assert_eq!(world.status(job), Status::Canceled);
        assert!(world.store().jobs[&job].progress.done > 2180);
    }
}

#[test]
fn a_silent_worker_holds_up_a_cancel_for_a_few_seconds_only() {
    let mut world = World::new(1);
    let worker = world.add_worker(Worker::new(1.0, 1).with_dispatcher());
    let job = world.add_job(Job::new(1, 600.0).user_code(Kind::Items));
    world.run_for(1.0);
    world.kill(worker);
    world.cancel(job);
    assert_eq!(world.run_to_end(job), 5.0);
}

#[test]
fn a_job_that_finishes_nothing_fails_at_its_stall_timeout() {
    let declining = Worker::new(1.0, 1).broken(Fault::Worker);
    let cases = [
        (None, false),
        (Some(declining), false),
        (Some(Worker::new(1.0, 1)), true),
    ];
    for (worker, was_running) in cases {
        let mut world = World::new(1);
        if let Some(worker) = worker {
            world.add_worker(worker);
        }
        let job = world.add_job(with_stall_timeout(Job::new(1, 1000.0)));
        let seconds = world.run_to_end(job);
        assert!((100.0..101.0).contains(&seconds), "{seconds}");
        assert_eq!(ending(&world, job), Some(Ending::Stalled { was_running }));
    }
}

#[test]
fn a_job_that_gets_on_does_not_stall_however_long_its_chunks_would_be() {
    let quick_items = Job::new(300, 0.1).user_code(Kind::Items);
    let slow_to_start = Job {
        fixed_seconds: 1.0,
        ..Job::new(3000, 0.1).user_code(Kind::Whole)
    };
    for mut job in [quick_items, slow_to_start] {
        job.settings.target_seconds = 60.0;
        job.settings.stall_timeout_seconds = Some(2.0);
        let mut world = World::new(1);
        world.add_worker(Worker::new(1.0, 1).with_dispatcher());
        let job = world.add_job(job);
        world.run_to_end(job);
        assert_eq!(ending(&world, job), Some(Ending::Finished));
    }
}

#[test]
fn waiting_for_a_turn_a_parent_or_a_resume_is_no_stall() {
    let mut world = World::with_workers(&[1.0]);
    let first = world.add_job(Job::new(1, 1000.0).user_code(Kind::Items));
    world.run_for(1.0);
    let job = with_stall_timeout(Job::new(5, 95.0).user_code(Kind::Items));
    let queued = world.add_job(job.clone());
    let paused = world.add_job(job.clone());
    let dependant = world.add_job(job.after(&[first, queued]));
    world.set_paused(paused, true);
    world.run_to_end(dependant);
    world.set_paused(paused, false);
    world.run_to_end(paused);
    for job in [queued, paused, dependant] {
        assert_eq!(ending(&world, job), Some(Ending::Finished));
    }
}

#[test]
fn a_scheduled_job_follows_the_wall_clock() {
    for (step_seconds, expected_seconds) in [(900.0, 100.0), (-900.0, 1900.0), (5000.0, 0.0)] {
        let mut world = World::with_workers(&[1.0]);
        // The checks know only one clock.
        world.checks_each_step = false;
        let job = world.add_job(Job {
            execute_after: world.now + micros(1000.0),
            ..Job::new(1, 0.1)
        });
        world.act(|engine, _| engine.follow_wall_clock(micros(step_seconds)));
        assert_eq!(world.run_to_end(job).round(), expected_seconds);
    }
}
