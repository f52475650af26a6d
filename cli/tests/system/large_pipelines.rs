//! A pipeline at the limits never takes the scheduler away from others.

use std::time::Duration;

use paceline_harness::Postgres;

use crate::support::*;

/// A chain in which each job has two or three parents, and so about 2.5 dependencies. The first job fails.
fn chain(jobs: usize) -> Value {
    let link = |number: usize| {
        let parents = number.saturating_sub(2 + number % 2)..number;
        let parents: Vec<_> = parents.map(|parent| format!("j{parent}")).collect();
        json!({"job_id": format!("j{number}"), "points": 1, "depends_on": parents})
    };
    let first = with(script("false"), json!({"job_id": "j0", "max_retries": 0}));
    let jobs: Vec<_> = [first].into_iter().chain((1..jobs).map(link)).collect();
    json!({"pipeline_id": "large", "jobs": jobs})
}

/// Does the work, and checks all the while that the scheduler is ready.
async fn while_ready<T>(fleet: &Fleet, work: impl Future<Output = T>) -> T {
    let client = Client::direct(&fleet.scheduler.url, fleet.scheduler.token("admin")).unwrap();
    let mut probes = tokio::time::interval(Duration::from_millis(100));
    let probe = async {
        loop {
            probes.tick().await;
            get(&client, "/readyz").await;
        }
    };
    tokio::select! {
        value = before_deadline(work) => value,
        never = probe => never,
    }
}

fn assert_no_commit_failed(fleet: &Fleet) {
    let log = fleet.scheduler.process.log();
    assert!(!log.contains("ERROR"), "{log}");
}

async fn is_created_loaded_failed_and_deleted(flags: &[&str]) {
    let mut fleet = fleet(flags).await;
    let body = chain(100_000);
    post(&fleet.admin, "/api/pipelines", &body).await;
    assert_no_commit_failed(&fleet);
    fleet.scheduler.restart().await;

    let _worker = fleet.worker("w", COMMANDS).await;
    let last = fleet.ended(&job_id("j99999")).await.job;
    assert_eq!(last.status, Status::Failed);
    assert_has(last.error.unwrap(), "its parent j9999");

    fleet.admin.delete("/api/pipelines/large").await.unwrap();
    assert_no_commit_failed(&fleet);
    assert_eq!(get(&fleet.admin, "/api/jobs").await["items"], json!([]));
}

#[tokio::test]
async fn the_largest_pipeline_is_created_loaded_failed_and_deleted_on_both_databases() {
    is_created_loaded_failed_and_deleted(&[]).await;
    let postgres = Postgres::start().await;
    is_created_loaded_failed_and_deleted(&["--database", &postgres.url()]).await;
}

/// With a statement for each job, any one of these requests would take hours.
#[tokio::test]
async fn a_slow_database_gets_few_statements_and_a_long_commit_keeps_the_lead() {
    let postgres = Postgres::start().await;
    let flags = ["--database", &postgres.url()];
    let mut fleet = fleet(&flags).await;
    let _standby = fleet.add_scheduler(&flags).await;
    postgres.sql(
        "CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN PERFORM pg_sleep(0.4); RETURN NULL; END';
         CREATE TRIGGER dawdle AFTER INSERT OR UPDATE OR DELETE ON jobs EXECUTE FUNCTION dawdle()",
    );

    let body = chain(20_000);
    while_ready(&fleet, post(&fleet.admin, "/api/pipelines", &body)).await;
    for (action, status) in [("cancel", Status::Canceled), ("retry", Status::Deferred)] {
        while_ready(&fleet, act(&fleet, &job_id("j0"), action)).await;
        assert_eq!(fleet.status(&job_id("j19999")).await.job.status, status);
    }
    let deleted = while_ready(&fleet, fleet.admin.delete("/api/pipelines/large"));
    deleted.await.unwrap();
}
