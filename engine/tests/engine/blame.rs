//! Whose fault a failure or a death is. One good worker must be enough, and a bad item must still fail.

use std::panic::catch_unwind;

use paceline_engine::{Fault, JobKey, Trouble, WaitReason, WorkerKey, micros};
use paceline_protocol::{Outcome, Status};
use paceline_workload::Kind;
use rand::RngExt;

use crate::sim::{Job, Worker, World};

fn commands(items: u64, item_seconds: f64) -> Job {
    Job::new(items, item_seconds).user_code(Kind::Items)
}

fn dispatcher(slots: u32) -> Worker {
    Worker::new(1.0, slots).with_dispatcher()
}

fn runs_with(world: &World, job: JobKey, outcome: Outcome) -> usize {
    let past = world.store().past_of(job);
    past.filter(|past| past.outcome == outcome).count()
}

fn freeze(world: &mut World, worker: WorkerKey, seconds: f64) {
    world.worker(worker).frozen_until = world.now + micros(seconds);
}

/// If such a worker fell silent, the scheduler could not tell that from one more death, and the last.
fn runs_item_with_deaths(world: &World, worker: WorkerKey) -> bool {
    let mut leases = world.store().leases();
    leases.any(|lease| lease.worker == worker && lease.span.history.losses >= 2)
}

#[test]
fn one_good_worker_finishes_the_job_whatever_the_others_do() {
    let seeds = std::env::var("PACELINE_SEEDS").unwrap_or("0..40".into());
    let (from, to) = seeds.split_once("..").expect("PACELINE_SEEDS=FROM..TO");
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        let played = catch_unwind(|| play_against_bad_workers(seed));
        played.unwrap_or_else(|_| panic!("replay with PACELINE_SEEDS={seed}..{}", seed + 1));
    }
}

/// Some of the others fail every item, and some die again and again before they finish one.
fn play_against_bad_workers(seed: u64) {
    const MACHINES: [&str; 4] = ["a", "b", "c", "d"];
    let mut world = World::new(seed);
    let good = world.add_worker(dispatcher(2));
    for _ in 0..world.rng.random_range(0..12) {
        let faults = [Fault::Item, Fault::Surroundings, Fault::Worker];
        let fault = faults[world.rng.random_range(0..3)];
        let slots = world.rng.random_range(1..5);
        world.add_worker(dispatcher(slots).broken(fault));
    }
    let items = [1, 3, 30][world.rng.random_range(0..3)];
    let item_seconds = world.rng.random_range(5.0..60.0);
    let job = world.add_job(commands(items, item_seconds));

    let keeps_its_name: bool = world.rng.random();
    while !world.status(job).has_ended() {
        let mut short_lived = dispatcher(world.rng.random_range(1..5));
        if keeps_its_name {
            short_lived = short_lived.named(MACHINES[world.rng.random_range(0..4)]);
        }
        let short_lived = world.add_worker(short_lived);
        let lifetime = world.rng.random_range(0.5..4.0);
        world.run_for(lifetime);
        world.kill(short_lived);
        let is_awake = world.workers[&good].frozen_until + micros(5.0) < world.now;
        if is_awake && world.rng.random_bool(0.1) && !runs_item_with_deaths(&world, good) {
            freeze(&mut world, good, 15.0);
        }
        let pause = world.rng.random_range(0.0..12.0);
        world.run_for(pause);
    }
    assert_eq!(world.status(job), Status::Finished);
}

#[test]
fn a_good_worker_that_joins_late_and_is_busy_saves_an_item_from_a_machine_that_keeps_dying() {
    for keeps_its_name in [true, false] {
        let mut world = World::new(1);
        let job = world.add_job(commands(1, 100.0));
        for deaths in 0..10 {
            let mut short_lived = dispatcher(1);
            if keeps_its_name {
                short_lived = short_lived.named("a");
            }
            let short_lived = world.add_worker(short_lived);
            world.run_for(3.0);
            if deaths == 1 {
                world.add_job(commands(1, 300.0));
                world.add_worker(dispatcher(1));
                world.run_for(1.0);
            }
            world.kill(short_lived);
            world.run_for(11.0);
        }
        world.run_to_end(job);
        assert_eq!(world.status(job), Status::Finished);
    }
}

#[test]
fn an_item_that_fails_everywhere_is_tried_on_each_worker_and_fails_at_once() {
    for fault in [Fault::Item, Fault::Surroundings] {
        let mut world = World::new(1);
        for _ in 0..6 {
            world.add_worker(dispatcher(1).broken(fault));
        }
        let job = world.add_job(commands(1, 1.0));
        assert!(world.run_to_end(job) < 3.0);
        assert_eq!(world.status(job), Status::Failed);
        assert_eq!(runs_with(&world, job, Outcome::Failed), 6);
    }
}

#[test]
fn a_large_fleet_does_not_try_a_hopeless_job_on_every_worker() {
    let mut world = World::new(1);
    world.checks_each_step = false;
    for _ in 0..100 {
        world.add_worker(dispatcher(1).broken(Fault::Item));
    }
    let single = world.add_job(commands(1, 1.0));
    world.run_to_end(single);
    assert_eq!(runs_with(&world, single, Outcome::Failed), 32);

    let mut many = commands(3000, 1.0);
    many.settings.shape.keep_going = true;
    let many = world.add_job(many);
    world.run_to_end(many);
    assert_eq!(world.store().jobs[&many].failed_items.len(), 3000);
    assert!(runs_with(&world, many, Outcome::Failed) < 5 * 3000);
}

#[test]
fn an_item_that_takes_long_to_fail_gets_only_its_retries() {
    let mut world = World::with_workers(&[1.0; 10]);
    let job = world.add_job(Job {
        bad_items: vec![0],
        ..commands(1, 600.0)
    });
    world.run_to_end(job);
    assert_eq!(runs_with(&world, job, Outcome::Failed), 4);
}

#[test]
fn an_item_that_fails_on_a_worker_which_has_finished_others_spends_its_attempts_there() {
    let mut world = World::with_workers(&[1.0]);
    world.add_job(commands(1, 36_000.0));
    world.run_for(1.0);
    world.add_worker(dispatcher(1));
    let job = world.add_job(Job {
        bad_items: vec![5],
        ..commands(6, 0.1)
    });
    assert!(world.run_to_end(job) < 5.0);
    assert_eq!(runs_with(&world, job, Outcome::Failed), 4);
}

#[test]
fn an_item_that_has_failed_only_on_an_unproven_worker_says_whom_it_waits_for() {
    let mut world = World::new(1);
    let busy = world.add_worker(dispatcher(1));
    world.add_job(commands(1, 100.0));
    world.run_for(1.0);
    let broken = world.add_worker(dispatcher(1).broken(Fault::Item));
    let job = world.add_job(commands(1, 1.0));
    world.run_for(10.0);

    assert_eq!(runs_with(&world, job, Outcome::Failed), 4);
    let reason = WaitReason::Undecided {
        last_failed_on: broken,
        waits_for: busy,
    };
    assert_eq!(world.wait_reason(job), Some(reason));
    let troubles = world.engine().jobs_in_trouble(world.now);
    assert_eq!(troubles, [(job, Trouble::Undecided)]);
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
}

#[test]
fn an_item_that_waits_for_a_worker_which_dies_fails_soon_afterwards() {
    let mut world = World::new(1);
    let dead = world.add_worker(dispatcher(1));
    world.kill(dead);
    world.add_worker(dispatcher(1).broken(Fault::Item));
    let job = world.add_job(commands(1, 1.0));
    assert!(world.run_to_end(job) < 31.0);
    assert_eq!(world.status(job), Status::Failed);
}

#[test]
fn workers_that_break_in_the_middle_of_a_job_do_not_fail_it() {
    let mut world = World::new(1);
    world.add_worker(dispatcher(1));
    let others: Vec<_> = (0..6).map(|_| world.add_worker(dispatcher(2))).collect();
    let job = world.add_job(commands(100, 10.0));
    world.run_for(25.0);
    for worker in others {
        world.worker(worker).machine.fault = Some(Fault::Item);
    }
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
}

#[test]
fn a_worker_that_breaks_before_the_last_item_does_not_spend_all_its_attempts() {
    let mut world = World::new(1);
    world.add_worker(Worker::new(0.01, 1).with_dispatcher());
    let job = world.add_job(commands(3, 1.0));
    world.run_for(0.1);
    let breaking = world.add_worker(dispatcher(1));
    world.run_for(0.5);
    world.worker(breaking).machine.fault = Some(Fault::Item);
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
    assert_eq!(runs_with(&world, job, Outcome::Failed), 3);
}

#[test]
fn broken_workers_do_not_cut_a_job_whose_command_is_slow_to_start_into_pieces() {
    let seconds_with = |broken_workers| {
        let mut world = World::new(1);
        world.add_worker(dispatcher(1));
        for _ in 0..broken_workers {
            world.add_worker(dispatcher(2).broken(Fault::Surroundings));
        }
        let job = world.add_job(Job {
            fixed_seconds: 1.0,
            ..Job::new(2000, 0.01).user_code(Kind::Whole)
        });
        world.run_to_end(job)
    };
    let alone = seconds_with(0);
    let with_broken = seconds_with(4);
    assert!(with_broken < 1.2 * alone, "{with_broken} against {alone}");
}

#[test]
fn a_good_worker_that_has_died_once_is_still_preferred_to_one_that_keeps_dying() {
    let mut world = World::new(1);
    let job = world.add_job(commands(1, 100.0));
    let killed = world.add_worker(dispatcher(1).named("good"));
    world.run_for(1.0);
    world.kill(killed);
    let other_job = world.add_job(commands(1, 300.0));
    world.add_worker(dispatcher(1).named("good"));
    world.run_until(|world| world.status(other_job) == Status::Started);
    for _ in 0..10 {
        let short_lived = world.add_worker(dispatcher(1).named("bad"));
        world.run_for(3.0);
        world.kill(short_lived);
        world.run_for(11.0);
    }
    world.add_worker(dispatcher(1).named("bad"));
    let reason = world.wait_reason(job);
    assert!(matches!(reason, Some(WaitReason::ReliableWorker(_))));
    world.run_to_end(job);
    assert_eq!(world.status(job), Status::Finished);
}

#[test]
fn an_item_that_kills_its_workers_does_not_wait_for_one_that_is_busy_with_another_job() {
    let mut world = World::with_workers(&[1.0]);
    let earlier = world.add_job(commands(1, 1.0));
    world.run_to_end(earlier);
    world.add_job(commands(1, 36_000.0));
    for _ in 0..6 {
        world.add_worker(dispatcher(1));
    }
    let job = world.add_job(Job {
        killer: Some(0),
        ..commands(1, 1.0)
    });
    assert!(world.run_to_end(job) < 45.0);
}

#[test]
fn an_item_that_kills_each_new_worker_does_not_wait_long_for_an_old_one_that_is_busy() {
    let mut world = World::with_workers(&[1.0]);
    world.add_job(commands(1, 36_000.0));
    world.run_for(1.0);
    let job = world.add_job(Job {
        killer: Some(0),
        ..commands(1, 1.0)
    });
    let began = world.now;
    let mut newest = world.add_worker(dispatcher(1));
    while !world.status(job).has_ended() {
        world.run_for(1.0);
        if !world.workers[&newest].is_alive {
            newest = world.add_worker(dispatcher(1));
        }
    }
    assert!(world.now - began < micros(300.0));
}

#[test]
fn a_worker_that_is_set_aside_says_why_and_comes_back_when_it_is_well() {
    let mut world = World::with_workers(&[1.0]);
    let worker = world.add_worker(dispatcher(1).broken(Fault::Surroundings));
    let job = world.add_job(commands(1000, 1.0));
    let reasons = |world: &World| -> Vec<String> {
        let view = world.engine().worker_view(worker).unwrap();
        let quarantines = view.quarantines.iter();
        quarantines.map(|it| it.reason.into()).collect()
    };
    world.run_for(200.0);
    assert!(reasons(&world)[0].ends_with("no /data"));
    assert!(runs_with(&world, job, Outcome::Failed) < 20);

    world.worker(worker).machine.fault = None;
    assert!(world.run_until(|world| reasons(world).is_empty()) < 62.0);
}

#[test]
fn a_job_that_every_worker_declines_is_in_trouble_without_a_break() {
    let mut world = World::new(1);
    world.add_worker(dispatcher(1).broken(Fault::Worker));
    let job = world.add_job(commands(1, 1.0));
    world.run_for(1.0);
    for _ in 0..2000 {
        let troubles = world.engine().jobs_in_trouble(world.now);
        assert_eq!(troubles, [(job, Trouble::Declined)]);
        world.run_for(0.003);
    }
}

#[test]
fn an_item_that_kills_its_workers_fails_though_they_are_started_again() {
    for machines in [&["a"][..], &["a", "b"], &["a", "b", "c", "d", "e", "f"]] {
        for killer in [0, 40] {
            let mut world = World::new(1);
            let start = |world: &mut World, name| world.add_worker(dispatcher(1).named(name));
            let mut workers: Vec<_> = machines
                .iter()
                .map(|name| start(&mut world, name))
                .collect();
            let job = world.add_job(Job {
                killer: Some(killer),
                ..commands(50, 0.1)
            });
            let mut deaths = 0;
            while !world.status(job).has_ended() {
                world.run_for(1.0);
                for (worker, name) in workers.iter_mut().zip(machines) {
                    if !world.workers[worker].is_alive {
                        deaths += 1;
                        *worker = start(&mut world, name);
                    }
                }
            }
            assert_eq!(world.store().jobs[&job].failed_items, [killer]);
            assert!((4..=5).contains(&deaths), "{machines:?}: {deaths}");
        }
    }
}

#[test]
fn a_worker_that_comes_back_keeps_its_long_items_however_often_it_is_cut_off() {
    for worker in [Worker::new(1.0, 4), dispatcher(4)] {
        let mut world = World::new(1);
        let worker = world.add_worker(worker);
        let job = world.add_job(commands(4, 600.0));
        for _ in 0..6 {
            world.run_for(40.0);
            freeze(&mut world, worker, 25.0);
        }
        assert!(world.run_to_end(job) < 361.0);
        assert_eq!(world.store().past.len(), 4);
        assert_eq!(runs_with(&world, job, Outcome::Finished), 4);
    }
}

#[test]
fn a_worker_that_comes_back_takes_its_item_from_one_that_has_only_just_begun_it() {
    // The other worker is ahead if the first may have slept for most of the time.
    for (silent_seconds, expected) in [(20.0, Outcome::Superseded), (300.0, Outcome::Lost)] {
        let mut world = World::new(1);
        let worker = world.add_worker(dispatcher(1));
        let job = world.add_job(commands(1, 600.0));
        world.run_for(100.0);
        world.add_worker(dispatcher(1));
        freeze(&mut world, worker, silent_seconds);
        world.run_to_end(job);
        let outcomes: Vec<_> = world.store().past.iter().map(|it| it.outcome).collect();
        assert_eq!(outcomes, [expected, Outcome::Finished]);
    }
}

#[test]
fn a_result_that_was_finished_during_a_long_silence_counts_if_it_is_the_first() {
    let mut world = World::new(1);
    let worker = world.add_worker(Worker::new(1.0, 1));
    let job = world.add_job(commands(1, 600.0));
    world.run_for(1.0);
    world.add_worker(Worker::new(0.1, 1));
    freeze(&mut world, worker, 700.0);
    assert!(world.run_to_end(job) < 701.0);
}
