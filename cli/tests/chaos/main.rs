//! Every task type under seeded faults, on both databases: each result must equal the undisturbed one.
//!
//! The scheduler and the jobs have their default settings, with leases of 10 s and three retries.
//! `scripts/test` runs it briefly. `PACELINE_FAULTS` and `PACELINE_SEED` set the number of faults and their seed.
//! `PACELINE_PROGRAMS` names a folder with other programs to test, such as optimised ones.

mod cron;
mod faults;
mod jobs;
mod world;

use std::{collections::BTreeMap, time::Duration};

use paceline_harness::Postgres;
use paceline_protocol::JobId;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    faults::{Deck, Fault},
    jobs::{Follower, product},
    world::World,
};

const MAX_FAULTS_PER_ROUND: usize = 25;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn on_sqlite() {
    play(None).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn on_postgres_with_a_standby() {
    play(Some(Postgres::start().await)).await;
}

async fn play(postgres: Option<Postgres>) {
    let mut deck = Deck::new(postgres.is_some());
    let mut world = World::start(postgres).await;
    let mut rng = StdRng::seed_from_u64(setting("PACELINE_SEED", 1));
    let jobs = jobs::one_of_each_kind(&world.fleet).await;
    let mut undisturbed = Vec::new();
    for id in jobs::submit_all(&world.fleet, &jobs).await {
        undisturbed.push(product(&world.fleet, &id).await);
    }
    let first_cron_time = cron::add_schedule(&world.fleet).await;

    // By default, every kind of fault happens once.
    let wanted_faults = setting("PACELINE_FAULTS", deck.size() as u64);
    let mut counts = BTreeMap::<Fault, u64>::new();
    let mut rounds = 0;
    while counts.values().sum::<u64>() < wanted_faults {
        let ids = jobs::submit_all(&world.fleet, &jobs).await;
        let follower = Follower::of_output(&world, &format!("followed-{rounds}")).await;
        let transfer = Follower::of_transfer(&world, &format!("transfer-{rounds}")).await;
        for fault in disturb_jobs(&mut world, &ids, &mut deck, &mut rng).await {
            *counts.entry(fault).or_default() += 1;
        }
        follower.check().await;
        transfer.check().await;
        for (index, id) in ids.iter().enumerate() {
            let is_unchanged = product(&world.fleet, id).await == undisturbed[index];
            assert!(is_unchanged, "round {rounds}: {}", jobs[index]);
            let path = format!("/api/jobs/{id}");
            world.fleet.admin.delete(&path).await.unwrap();
        }
        world.check_that_workers_live();
        rounds += 1;
    }

    let times = cron::until_each_time_has_one_run(&world.fleet, first_cron_time).await;
    let total: u64 = counts.values().sum();
    let jobs = jobs.len() + 2;
    println!(
        "{rounds} rounds of {jobs} jobs and {times} cron times under {total} faults: {counts:?}"
    );
}

/// Causes faults only while one of the jobs has not ended, so that each fault has work to affect.
async fn disturb_jobs(
    world: &mut World,
    jobs: &[JobId],
    deck: &mut Deck,
    rng: &mut StdRng,
) -> Vec<Fault> {
    let mut caused = Vec::new();
    while caused.len() < MAX_FAULTS_PER_ROUND {
        tokio::time::sleep(Duration::from_millis(rng.random_range(0..400))).await;
        let mut have_all_ended = true;
        for job in jobs {
            have_all_ended &= world.fleet.status(job).await.job.status.has_ended();
        }
        if have_all_ended {
            break;
        }
        let fault = deck.draw(rng);
        // A failed test shows this, and so what led up to the failure.
        eprintln!(
            "{} on port {}: {fault:?}",
            paceline_protocol::Time::now(),
            world.fleet.scheduler.port
        );
        fault.cause(world, rng).await;
        caused.push(fault);
    }
    caused
}
