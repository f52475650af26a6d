//! Random jobs under random faults. The invariants hold at every step, and once the faults stop, every job
//! ends. `PACELINE_SEEDS=FROM..TO` plays other seeds.

use std::panic::catch_unwind;

use paceline_engine::{Ending, Fault, JobKey, UserKey, WorkerKey, micros};
use paceline_protocol::{FailureLimit, Gpus, Outcome, Resources, Status};
use paceline_workload::Kind;
use rand::{RngExt, seq::IteratorRandom};

use crate::sim::{Cost, Job, Worker, World};

const ITEM_MEMORY: u64 = 1 << 30;

#[test]
fn every_item_counts_once_and_every_job_ends_whatever_fails() {
    let chosen_seeds = std::env::var("PACELINE_SEEDS").ok();
    let seeds = chosen_seeds.as_deref().unwrap_or("0..25");
    let (from, to) = seeds.split_once("..").expect("PACELINE_SEEDS=FROM..TO");
    let mut outcomes = Vec::new();
    let mut lost_writes = 0;
    let mut resumed_leases = 0;
    let mut lost_while_reserved = 0;
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        let played = catch_unwind(|| play(seed));
        let world =
            played.unwrap_or_else(|_| panic!("replay with PACELINE_SEEDS={seed}..{}", seed + 1));
        outcomes.extend(outcomes_of(&world));
        lost_writes += world.lost_writes;
        resumed_leases += world.store().resumed_leases;
        let lost = world
            .store()
            .past
            .iter()
            .filter(|past| past.outcome == Outcome::Lost);
        lost_while_reserved += lost.filter(|past| past.lease.is_reserved()).count();
    }
    // The usual seeds must reach every kind of ending. One seed that is replayed need not.
    if chosen_seeds.is_some() {
        return;
    }
    assert!(
        resumed_leases > 0,
        "no worker came back with a lapsed lease"
    );
    assert!(lost_writes > 0, "no crash came before a commit");
    assert!(lost_while_reserved > 0, "no reserved lease was lost");
    use Outcome::*;
    for outcome in [
        Finished, Partial, Failed, Declined, Lost, Superseded, Canceled,
    ] {
        assert!(
            outcomes.contains(&outcome),
            "these seeds never led to {outcome:?}"
        );
    }
}

#[test]
fn a_seed_always_plays_the_same() {
    assert_eq!(outcomes_of(&play(7)), outcomes_of(&play(7)));
}

fn outcomes_of(world: &World) -> Vec<Outcome> {
    world.store().past.iter().map(|past| past.outcome).collect()
}

fn play(seed: u64) -> World {
    let mut world = World::new(seed);
    world.lost_replies = 0.02;
    world.commit_seconds = 0.03;
    world.set_user(1, 3.0, None);
    world.set_user(2, 1.0, Some(2));
    for _ in 0..120 {
        disturb(&mut world);
        let pause = world.rng.random_range(0.0..3.0);
        world.run_for(pause);
    }
    heal(&mut world);
    for key in Vec::from_iter(world.jobs.keys().copied()) {
        world.retry(key);
        world.run_to_end(key);
        let job = &world.jobs[&key];
        let blocked = job
            .parents
            .iter()
            .any(|&parent| world.status(parent) != Status::Finished);
        let is_reused = |item| job.reused.iter().any(|range| range.contains(item));
        assert_eq!(
            world.status(key) == Status::Finished,
            !blocked && job.bad_items.iter().all(is_reused),
            "{key:?}"
        );
    }
    world
}

fn heal(world: &mut World) {
    world.lost_replies = 0.0;
    for (key, _) in world
        .workers
        .clone()
        .into_iter()
        .filter(|(_, worker)| worker.machine.fault.is_some())
    {
        world.kill(key);
    }
    for _ in 0..3 {
        let mut worker = Worker::new(5.0, 2).with_dispatcher();
        worker.profile.capabilities.push("new".into());
        worker.profile.labels.push("gpu".into());
        worker.memory = 4 * ITEM_MEMORY;
        worker.gpus = 1;
        world.add_worker(worker);
    }
    for job in world.store().live_jobs() {
        world.set_paused(job, false);
    }
    for job in world.store().live_jobs() {
        world.run_to_end(job);
    }
}

fn disturb(world: &mut World) {
    let job = world
        .jobs
        .keys()
        .copied()
        .choose(&mut world.rng)
        .unwrap_or(JobKey(0));
    let worker = world
        .workers
        .iter()
        .filter(|(_, w)| w.is_alive)
        .map(|(key, _)| *key)
        .choose(&mut world.rng);
    match (world.rng.random_range(0..22), worker) {
        (0..4, _) => add_job(world),
        (4..8, _) | (_, None) => add_worker(world),
        (8, Some(worker)) => world.kill(worker),
        (9, _) => kill_a_worker_that_has_fetched_ahead(world),
        (10..12, Some(worker)) => {
            world.worker(worker).frozen_until = world.now + world.rng.random_range(0..micros(25.0));
        }
        (12, Some(worker)) => leave(world, worker),
        (13..15, _) => world.crash_scheduler(),
        (15, _) => world.set_paused(job, true),
        (16, _) => world.set_paused(job, false),
        (17, _) => world.cancel(job),
        (19, _) if world.rng.random_bool(0.3) => {
            world.act(|engine, now| engine.end(now, job, Ending::Canceled));
        }
        (18, _) if !world.jobs.is_empty() => world.retry(job),
        (_, Some(worker)) => world.worker(worker).machine.speed = world.rng.random_range(0.3..20.0),
    }
}

/// A lease is reserved so briefly that a kill at a random time would seldom meet one.
fn kill_a_worker_that_has_fetched_ahead(world: &mut World) {
    for _ in 0..40 {
        let reserved = world.store().leases().find(|lease| lease.is_reserved());
        if let Some(worker) = reserved.map(|lease| lease.worker) {
            return world.kill(worker);
        }
        world.run_for(0.05);
    }
}

fn leave(world: &mut World, worker: WorkerKey) {
    world.kill(worker);
    world.act(|engine, now| engine.remove_worker(now, worker));
}

fn add_worker(world: &mut World) {
    let rng = &mut world.rng;
    let mut worker = Worker::new(rng.random_range(0.3..20.0), rng.random_range(1..4));
    if rng.random() {
        worker = worker.with_request_interval([0.0, 2.0][rng.random_range(0..2)]);
        worker.profile.capabilities.push("new".into());
        worker.memory = rng.random_range(3..10) * ITEM_MEMORY / 2;
        worker.gpus = rng.random_range(0..3);
    }
    world.round_trip_seconds = [0.002, 0.05][rng.random_range(0..2)];
    match rng.random_range(0..10) {
        0 => worker.machine.fault = Some(Fault::Item),
        1 => worker.machine.fault = Some(Fault::Worker),
        5 => worker.machine.fault = Some(Fault::Surroundings),
        6 => worker.machine.name = Some("one machine"),
        2 => worker.profile.labels.push("gpu".into()),
        3 => worker.profile.assigned_users = vec![UserKey(0), UserKey(2)],
        4 => {
            worker.profile.assigned_users = vec![UserKey(1)];
            worker.profile.steal_targets = vec![UserKey(0)];
        }
        _ => {}
    }
    world.add_worker(worker);
}

fn add_job(world: &mut World) {
    let usable = world
        .jobs
        .keys()
        .filter(|&&job| !matches!(world.status(job), Status::Failed | Status::Canceled));
    let usable: Vec<_> = usable.copied().collect();
    let rng = &mut world.rng;
    let items = [0, 1, 7, 300, 1_000_000_000][rng.random_range(0..5)];
    let mut job = Job::new(items, rng.random_range(1.0..400.0) / items.max(20) as f64)
        .of_user(rng.random_range(0..3))
        .at_level(rng.random_range(1..=6));
    match rng.random_range(0..5) {
        0 => job = job.user_code(Kind::Items),
        1 => {
            job = Job {
                fixed_seconds: rng.random_range(0.0..0.5),
                ..job.user_code(Kind::Whole)
            }
        }
        2 if items < 1000 => {
            job.settings.shape.kind = Kind::Discovering;
            job.branching_items = 40;
        }
        3 if items == 300 => {
            let weights = (0..items).map(|item| if item % 50 == 49 { 2000.0 } else { 1.0 });
            job.cost = Cost::shaped(200.0, weights);
            job = job.user_code(Kind::Items);
            job.settings.shape.speculate = rng.random();
        }
        _ => {}
    }
    if job.settings.shape.user_code && items > 0 && rng.random_bool(0.3) {
        job.bad_items = (0..3).map(|_| rng.random_range(0..items)).collect();
        job.settings.shape.keep_going = rng.random();
        let limits = [
            None,
            Some(FailureLimit::Items(2)),
            Some(FailureLimit::Percent(20.0)),
        ];
        job.settings.shape.max_failures = limits[rng.random_range(0..3)];
        if job.settings.shape.kind == Kind::Items && rng.random() {
            job.fault = Fault::Counted;
        }
    }
    match rng.random_range(0..10) {
        0 => job = job.labelled("gpu"),
        1 => job.settings.min_workers = 3,
        2 => job.execute_after = world.now + micros(20.0),
        3 | 4 => job.parents = usable.into_iter().sample(rng, 2),
        5 => job = job.needing(|needs| needs.capabilities.push("new".into())),
        7 => job.settings.stall_timeout_seconds = Some(3000.0),
        6 => job = job.with_resources(&[Resources::slots(2)]),
        _ => {}
    }
    let gpus = |thousandths| Resources {
        cpus: 1,
        memory: ITEM_MEMORY / 2,
        gpus: Gpus { thousandths },
    };
    match rng.random_range(0..12) {
        0 => job = job.with_resources(&[gpus(1000), Resources::slots(2)]),
        1 => job = job.with_resources(&[gpus(400)]),
        2 => job.settings.max_running = Some(2),
        3 if items < 1000 => job.settings.max_starts_per_second = Some(3.0),
        4..7 if job.settings.shape.user_code => job.memory = ITEM_MEMORY,
        _ => {}
    }
    job.needs_preparing = rng.random_bool(0.2);
    if job.needs_preparing && job.settings.shape.user_code && items <= 300 {
        let reused = (0..items).filter(|_| rng.random_bool(0.7));
        job.reused = reused.map(|item| item..item + 1).collect();
    }
    world.add_job(job);
}
