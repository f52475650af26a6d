//! Fair share between users.

use std::sync::Arc;

use paceline_protocol::Stats;
use serde_json::json;

use crate::{
    bench::Bench,
    measure::{create_many, finish, pause},
    report::Figure,
    sleepers::{self, Cost, Sleeper, Sleepers},
};

const HEAVY_ITEM_SECONDS: f64 = 0.01;

pub async fn run(bench: &Bench) {
    tokio::join!(
        shares(bench, "1,000 jobs against 1", 1000, 0.01),
        shares(bench, "items ten times as long", 1, 0.1),
        newcomer(bench)
    );
}

/// The light user has weight 1, this many jobs and items this long. The heavy one has weight 2 and
/// one job.
async fn shares(bench: &Bench, case: &str, light_jobs: usize, light_item_seconds: f64) {
    let fleet = bench.fleet(&[]).await;
    for (name, weight, jobs) in [("heavy", 2, 1), ("light", 1, light_jobs)] {
        let user = fleet.user(json!({"name": name, "weight": weight})).await;
        create_many(&user, &sleepers::job(1_000_000), jobs).await;
    }
    let cost: Cost = Arc::new(move |chunk, item| {
        let context = chunk.context.as_ref().expect("a command's context");
        match context.user.as_str() {
            "light" => item as f64 * light_item_seconds,
            _ => item as f64 * HEAVY_ITEM_SECONDS,
        }
    });
    let workers = vec![Sleeper::new(1.0, &cost); 8];
    let _workers = Sleepers::start(&fleet, &fleet.urls, bench.routes, &workers).await;
    pause(60.0).await;

    // The admin is the first user.
    let stats: Stats = fleet.admin.get("/api/stats").await.expect("statistics");
    let heavy = stats.users[1].slot_seconds;
    let light = stats.users[2].slot_seconds;
    let name = format!("error in slot time at weights 2 : 1, {case}");
    let error = Figure::new(name, 100.0 * (heavy / light / 2.0 - 1.0).abs(), "%");
    bench.record(
        error
            .at_most(5.0)
            .from(format!("{heavy:.0} s and {light:.0} s")),
    );
}

async fn newcomer(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let workers = vec![Sleeper::new(1.0, &sleepers::even(0.001)); 2];
    let _workers = Sleepers::start(&fleet, &fleet.urls, bench.routes, &workers).await;
    fleet.submit(sleepers::job(1_000_000_000)).await;
    let user = fleet.user(json!({"name": "newcomer"})).await;
    let mut longest = 0.0_f64;
    for round in 0..12 {
        pause(2.0 + 0.17 * f64::from(round)).await;
        let created = user.create_job(&sleepers::job(1)).await.expect("a job");
        let job = finish(&fleet, &created.job_id).await.job;
        let started_at = job.started_at.expect("a start");
        longest = longest.max(started_at.seconds_since(job.created_at));
    }
    let wait = Figure::new("a newcomer's wait on a full fleet", longest, " s");
    bench.record(wait.at_most(2.5).from("the longest of 12, on two slots"));
}
