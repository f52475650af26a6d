//! Fair share, long queues and long chains.

use std::{sync::Arc, time::Instant};

use paceline_client::Client;
use paceline_harness::Fleet;
use paceline_protocol::{PipelineCreated, Stats};
use serde_json::{Value, json};

use crate::{
    measure::{finish, fleet, pause, quantile},
    report::{Target, figure},
    sleeper::{self, Cost},
};

pub async fn run() {
    tokio::join!(
        shares("1,000 jobs against 1", 1000, 0.01),
        shares("items ten times as long", 1, 0.1),
        newcomer()
    );
    long_queue().await;
    chain().await;
}

/// Creates this many of a job, in pipelines of up to 10,000.
pub async fn create_many(client: &Client, job: &Value, count: usize) -> Vec<PipelineCreated> {
    let mut created = Vec::new();
    for start in (0..count).step_by(10_000) {
        let jobs = vec![job; (count - start).min(10_000)];
        created.push(
            client
                .post("/api/pipelines", &json!({"jobs": jobs}))
                .await
                .expect("a pipeline"),
        );
    }
    created
}

/// The light user has weight 1, this many jobs and items this long. The heavy one has weight 2 and one job.
async fn shares(case: &str, jobs: usize, item_seconds: f64) {
    let fleet = fleet(&[]).await;
    let cost: Cost = Arc::new(move |chunk, item| {
        item as f64
            * if chunk
                .context
                .as_ref()
                .is_some_and(|it| it.user.as_str() == "light")
            {
                item_seconds
            } else {
                0.01
            }
    });
    for (name, weight, jobs) in [("heavy", 2, 1), ("light", 1, jobs)] {
        create_many(
            &fleet.user(json!({"name": name, "weight": weight})).await,
            &sleeper::job(1_000_000),
            jobs,
        )
        .await;
    }
    let _workers = sleeper::start(&fleet, &fleet.urls, &[1.0; 8], &cost).await;
    pause(60.0).await;
    let stats: Stats = fleet.admin.get("/api/stats").await.expect("statistics");
    let [heavy, light] = [1, 2].map(|place| stats.users[place].slot_seconds);
    let (what, from) = (
        format!("error in slot time at weights 2 : 1, {case}"),
        format!("{heavy:.0} s and {light:.0} s"),
    );
    figure(
        what,
        100.0 * (heavy / light / 2.0 - 1.0).abs(),
        "%",
        Target::AtMost(5.0),
        from,
    );
}

async fn newcomer() {
    let fleet = fleet(&[]).await;
    let _workers = sleeper::start(&fleet, &fleet.urls, &[1.0; 2], &sleeper::even(0.001)).await;
    fleet.submit(sleeper::job(1_000_000_000)).await;
    let (user, mut longest) = (fleet.user(json!({"name": "newcomer"})).await, 0.0_f64);
    for round in 0..12 {
        pause(2.0 + 0.17 * f64::from(round)).await;
        let job = finish(
            &fleet,
            &user
                .create_job(&sleeper::job(1))
                .await
                .expect("a job")
                .job_id,
        )
        .await
        .job;
        longest = longest.max(
            job.started_at
                .expect("a start")
                .seconds_since(job.created_at),
        );
    }
    figure(
        "a newcomer's wait on a full fleet",
        longest,
        " s",
        Target::AtMost(2.5),
        "the longest of 12, on two slots",
    );
}

/// The median time of a submit that asks for the next chunk, with this many jobs queued.
async fn assigning_ms(fleet: &Fleet) -> f64 {
    let (client, worker_id) = fleet.played_worker("w", "command").await;
    let (mut next, mut times) = (
        client.assign_chunk(&worker_id, 0.0).await.expect("a chunk"),
        Vec::new(),
    );
    while let Some(chunk) = next.filter(|_| times.len() < 3000) {
        let began = Instant::now();
        next = client
            .submit_chunk(&sleeper::submission(&worker_id, &chunk, 1, 1.0))
            .await
            .expect("a submit")
            .next;
        times.push(1e3 * began.elapsed().as_secs_f64());
    }
    client
        .deregister_worker(worker_id)
        .await
        .expect("a farewell");
    quantile(times, 0.5)
}

async fn long_queue() {
    let (mut fleet, job) = (fleet(&[]).await, sleeper::job(1_000_000));
    let mut created = create_many(&fleet.admin, &job, 100).await;
    let few = assigning_ms(&fleet).await;
    created.extend(create_many(&fleet.admin, &job, 99_900).await);
    let many = assigning_ms(&fleet).await;
    figure(
        "assigning with 100,000 queued jobs ÷ with 100",
        many / few,
        "×",
        Target::AtMost(2.0),
        format_args!("{many:.2} ms against {few:.2} ms"),
    );
    created.extend(create_many(&fleet.admin, &job, 900_000).await);
    figure(
        "the scheduler with a million queued jobs",
        fleet.scheduler.process.megabytes("VmRSS"),
        " MB",
        Target::AtMost(350.0),
        "resident",
    );
    figure(
        "restart with a million queued jobs",
        restart(&mut fleet).await,
        " s",
        Target::None,
        "from `kill -9` to a reply",
    );
    figure(
        "its memory then",
        fleet.scheduler.process.megabytes("VmRSS"),
        " MB",
        Target::None,
        "resident",
    );
    for pipeline in created {
        let path = format!("/api/pipelines/{}/cancel", pipeline.pipeline_id);
        fleet
            .admin
            .send(paceline_client::Method::POST, &path, |request| request)
            .await
            .expect("a cancel");
    }
    figure(
        "restart with a million ended jobs",
        restart(&mut fleet).await,
        " s",
        Target::AtMost(2.0),
        "from `kill -9` to a reply",
    );
}

async fn restart(fleet: &mut Fleet) -> f64 {
    let began = Instant::now();
    fleet.scheduler.restart().await;
    let stats: Stats = fleet.admin.get("/api/stats").await.expect("statistics");
    assert_eq!(stats.jobs.values().sum::<u64>(), 1_000_000);
    began.elapsed().as_secs_f64()
}

async fn chain() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let link = |n: u32| json!({"points": 1, "name": n.to_string(), "depends_on": Vec::from_iter(n.checked_sub(1).map(|it| it.to_string()))});
    let (body, began) = (
        json!({"jobs": Vec::from_iter((0..1000).map(link))}),
        Instant::now(),
    );
    let created: PipelineCreated = fleet
        .admin
        .post("/api/pipelines", &body)
        .await
        .expect("a pipeline");
    finish(&fleet, &created.jobs["999"]).await;
    figure(
        "a link of a chain of 1,000 trivial jobs",
        began.elapsed().as_secs_f64(),
        " ms",
        Target::AtMost(10.0),
        "all of its time, on a real worker",
    );
}
