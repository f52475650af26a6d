//! Long queues and long chains of jobs.

use std::time::Instant;

use paceline_client::Method;
use paceline_harness::Fleet;
use paceline_protocol::{PipelineCreated, Stats};
use serde_json::json;

use crate::{
    bench::Bench,
    measure::{create_many, finish, quantile},
    report::Figure,
    sleepers,
};

const CHAIN_LINKS: u32 = 1000;

pub async fn run(bench: &Bench) {
    long_queue(bench).await;
    chain(bench).await;
}

async fn long_queue(bench: &Bench) {
    let mut fleet = bench.fleet(&[]).await;
    let job = sleepers::job(1_000_000);
    let mut pipelines = create_many(&fleet.admin, &job, 100).await;
    let few = assigning_ms(&fleet).await;
    pipelines.extend(create_many(&fleet.admin, &job, 99_900).await);
    let many = assigning_ms(&fleet).await;
    let name = "assigning with 100,000 queued jobs ÷ with 100";
    let basis = format!("{many:.2} ms against {few:.2} ms");
    bench.record(Figure::new(name, many / few, "×").at_most(2.0).from(basis));

    pipelines.extend(create_many(&fleet.admin, &job, 900_000).await);
    bench.record(memory("the scheduler with a million queued jobs", &fleet).at_most(250.0));
    bench.record(restart("restart with a million queued jobs", &mut fleet).await);
    bench.record(memory("its memory then", &fleet));

    for pipeline in pipelines {
        let path = format!("/api/pipelines/{}/cancel", pipeline.pipeline_id);
        let reply = fleet.admin.send(Method::POST, &path, |it| it).await;
        reply.expect("a cancel");
    }
    let time = restart("restart with a million ended jobs", &mut fleet).await;
    bench.record(time.at_most(2.0));
}

/// The median time of a submit that asks for the next chunk.
async fn assigning_ms(fleet: &Fleet) -> f64 {
    let (client, worker_id) = fleet.played_worker("w", "command").await;
    let mut next = client.assign_chunk(&worker_id, 0.0).await.expect("a reply");
    let mut times = Vec::new();
    for _ in 0..3000 {
        let body = sleepers::submission(&worker_id, &next.expect("a chunk"), 1, 1.0);
        let began = Instant::now();
        next = client.submit_chunk(&body).await.expect("a submit").next;
        times.push(1e3 * began.elapsed().as_secs_f64());
    }
    client.deregister_worker(worker_id).await.expect("a reply");
    quantile(times, 0.5)
}

fn memory(name: &str, fleet: &Fleet) -> Figure {
    Figure::new(name, fleet.scheduler.process.megabytes("VmRSS"), " MB").from("resident")
}

async fn restart(name: &str, fleet: &mut Fleet) -> Figure {
    let began = Instant::now();
    fleet.scheduler.restart().await;
    let stats: Stats = fleet.admin.get("/api/stats").await.expect("statistics");
    assert_eq!(stats.jobs.values().sum::<u64>(), 1_000_000);
    Figure::new(name, began.elapsed().as_secs_f64(), " s").from("from `kill -9` to a reply")
}

async fn chain(bench: &Bench) {
    let fleet = bench.fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let link = |number: u32| {
        let parents = Vec::from_iter(number.checked_sub(1).map(|it| it.to_string()));
        json!({"points": 1, "name": number.to_string(), "depends_on": parents})
    };
    let body = json!({"jobs": Vec::from_iter((0..CHAIN_LINKS).map(link))});

    let began = Instant::now();
    let created = fleet.admin.post("/api/pipelines", &body).await;
    let created: PipelineCreated = created.expect("a pipeline");
    finish(&fleet, &created.jobs[&(CHAIN_LINKS - 1).to_string()]).await;
    let link_ms = 1e3 * began.elapsed().as_secs_f64() / f64::from(CHAIN_LINKS);
    let time = Figure::new("a link of a chain of 1,000 trivial jobs", link_ms, " ms");
    bench.record(time.at_most(10.0).from("all of its time, on a real worker"));
}
