//! `GET /api/jobs/{id}/items`: one row for each item.

use std::{fs, path::Path};

use paceline_harness::Postgres;
use paceline_protocol::{Chunk, ItemInfo, ItemStatus, Time, WorkerId, WorkerSynced};

use crate::support::*;

async fn items(fleet: &Fleet, job: &JobId, query: &str) -> Vec<ItemInfo> {
    let path = format!("/api/jobs/{job}/items{query}");
    fleet.admin.list(&path, usize::MAX).await.unwrap()
}

async fn indexes(fleet: &Fleet, job: &JobId, status: &str) -> Vec<u64> {
    let rows = items(fleet, job, &format!("?status={status}")).await;
    rows.iter().map(|row| row.index).collect()
}

/// A job that runs the script for each number below `end`.
fn over_range(text: &str, end: u64) -> Value {
    with(script(text), json!({"range": {"start": 0, "end": end}}))
}

/// A worker of one slot whose reports the test writes.
struct Played {
    client: Client,
    worker_id: WorkerId,
}

impl Played {
    async fn join(fleet: &Fleet) -> Self {
        let client = fleet.client(fleet.scheduler.token("worker"));
        let worker = json!({
            "name": "played",
            "slots": 1,
            "memory_bytes": 1u64 << 34,
            "task_types": ["command"],
            "capabilities": ["sync", "resources"],
        });
        let registered = post(&client, "/api/register_worker", &worker).await;
        let worker_id = registered["worker_id"].as_str().unwrap().parse().unwrap();
        Self { client, worker_id }
    }

    async fn sync(&self, fields: Value) -> WorkerSynced {
        let body = with(json!({"worker_id": self.worker_id, "held": []}), fields);
        self.client.post("/api/sync_worker", &body).await.unwrap()
    }

    async fn take(&self) -> Chunk {
        until("a chunk is ready", async || {
            let mut reply = self.sync(json!({"capacity": {"cpus": 1}})).await;
            Some(reply.chunks.pop()?.chunk)
        })
        .await
    }

    /// Ends the chunk, and takes no other.
    async fn end(&self, chunk: &Chunk, report: Value) {
        let report = with(json!({"start": chunk.start, "result": {}}), report);
        let events = json!([{"chunk_id": chunk.chunk_id, "change": {"ended": report}}]);
        let fields = json!({"capacity": {"cpus": 0}, "held": [chunk.chunk_id], "events": events});
        assert!(self.sync(fields).await.stale.is_empty());
    }

    /// Finishes chunks until it is given one of at least this many items.
    async fn take_at_least(&self, items: u64) -> Chunk {
        loop {
            let chunk = self.take().await;
            let size = chunk.end - chunk.start;
            if size >= items {
                return chunk;
            }
            self.end(&chunk, json!({"done": size, "seconds": 0.001}))
                .await;
        }
    }
}

#[tokio::test]
async fn items_are_listed_through_a_failure_a_restart_and_a_retry_in_sqlite() {
    check_life_of_a_job(fleet(&[]).await).await;
}

#[tokio::test]
async fn items_are_listed_through_a_failure_a_restart_and_a_retry_in_postgres() {
    let postgres = Postgres::start().await;
    check_life_of_a_job(fleet(&["--database", &postgres.url()]).await).await;
}

async fn check_life_of_a_job(mut fleet: Fleet) {
    let go = fleet.path("go");
    let fixed = fleet.path("fixed");
    let text = format!(
        "case {{}} in slow) {}; sleep 0.3;; bad) [ -e {} ] || exit 3;; esac",
        gate(&go),
        fixed.display()
    );
    let fields = json!({"items": ["slow", "bad", "quick"], "max_retries": 1, "keep_going": true, "max_chunk_items": 1});
    let job = fleet.submit(with(script(&text), fields)).await;
    let waiting = json!({
        "index": 0, "item": "slow", "status": "queued", "exit_code": null, "attempts": 0,
        "worker_name": null, "started_at": null, "seconds": null, "peak_memory_bytes": null,
    });
    assert_eq!(json!(items(&fleet, &job, "").await[0]), waiting);

    let _worker = fleet.worker("w", COMMANDS).await;
    assert!(until_running_on(&fleet, &job, "w").await);
    let running = items(&fleet, &job, "?status=running").await;
    assert_eq!(running.len(), 1);
    assert_eq!(running[0].worker_name.as_deref(), Some("w"));
    assert_eq!(running[0].attempts, Some(1));
    assert_eq!(indexes(&fleet, &job, "queued").await, [1, 2]);

    open(&go);
    let ended = fleet.ended(&job).await.job;
    fleet.scheduler.restart().await;
    let [slow, bad, quick] = items(&fleet, &job, "").await.try_into().unwrap();
    assert_eq!(slow.status, ItemStatus::Finished);
    assert_eq!(slow.exit_code, Some(0));
    assert!(slow.seconds.unwrap() >= 0.3, "{slow:?}");
    assert!(ended.created_at <= slow.started_at.unwrap());
    assert!(slow.started_at < quick.started_at);
    assert!(quick.started_at <= ended.finished_at);
    assert_eq!(bad.status, ItemStatus::Failed);
    assert_eq!(bad.exit_code, Some(3));
    assert_eq!(bad.attempts, Some(2));
    assert_eq!(bad.worker_name.as_deref(), Some("w"));
    assert!(bad.started_at > slow.started_at);
    assert_eq!(indexes(&fleet, &job, "failed").await, [1]);
    assert_eq!(indexes(&fleet, &job, "finished").await, [0, 2]);

    open(&fixed);
    act(&fleet, &job, "retry").await;
    fleet.finished(&job).await;
    let [slow_again, mended, _] = items(&fleet, &job, "").await.try_into().unwrap();
    assert_eq!(json!(slow_again), json!(slow));
    assert_eq!(mended.status, ItemStatus::Finished);
    assert_eq!(mended.exit_code, Some(0));
    assert!(mended.started_at > ended.finished_at);
}

#[tokio::test]
async fn a_real_worker_gives_each_item_its_own_time_and_peak_memory() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    // Dd holds one whole block in memory.
    let text = "dd if=/dev/zero of=/dev/null count=1 bs={}M; sleep 0.1";
    let fields = json!({"items": ["1", "1", "100", "1"]});
    let job = fleet.run(with(script(text), fields)).await.job.job_id;
    let rows = items(&fleet, &job, "").await;
    let is_large = |row: &ItemInfo| row.peak_memory_bytes.unwrap() >= 100 << 20;
    let large: Vec<_> = rows.iter().map(is_large).collect();
    assert_eq!(large, [false, false, true, false], "{rows:?}");
    assert!(rows.iter().all(|row| row.seconds.unwrap() >= 0.1));
}

#[tokio::test]
async fn a_reports_usage_is_spread_over_its_items_even_if_it_does_not_add_up() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let worker = Played::join(&fleet).await;
    let job = fleet.submit(over_range("true {}", 1 << 40)).await;
    let chunk = worker.take_at_least(6).await;
    let usage = json!([
        {"items": 2, "seconds": 0.5, "peak_memory_bytes": 1000},
        {"items": 0, "seconds": 9},
        {"items": 1, "seconds": -1, "peak_memory_bytes": 2000},
    ]);
    let error = json!({"message": "no", "exit_code": 7});
    let report = json!({"done": 4, "seconds": 1, "usage": usage, "error": error});
    worker.end(&chunk, report).await;

    let path = format!("/api/jobs/{job}/items?cursor={}&limit=6", chunk.start);
    let page = get(&fleet.admin, &path).await;
    let rows = page["items"].as_array().unwrap();
    let column = |name| Value::from_iter(rows.iter().map(|row| row[name].clone()));
    assert_eq!(
        column("seconds"),
        json!([0.25, 0.25, null, null, null, null])
    );
    assert_eq!(
        column("peak_memory_bytes"),
        json!([1000, 1000, 2000, null, null, null])
    );
    assert_eq!(column("exit_code"), json!([0, 0, 0, 0, 7, null]));
    assert_eq!(column("attempts"), json!([1, 1, 1, 1, 1, 0]));
    assert_eq!(rows[4]["status"], "queued");
    assert_eq!(rows[4]["item"], (chunk.start + 4).to_string());
    let started_at = |row: &Value| row["started_at"].as_str().unwrap().parse::<Time>().unwrap();
    assert_eq!(
        started_at(&rows[1]).seconds_since(started_at(&rows[0])),
        0.25
    );
    assert_eq!(page["next"], (chunk.start + 6).to_string());
}

#[tokio::test]
async fn a_run_that_was_stopped_for_lack_of_memory_is_not_an_attempt() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let worker = Played::join(&fleet).await;
    let job = fleet.submit(over_range("true {}", 1)).await;
    let shortage = json!({"peak_bytes": 1 << 28, "is_too_large": false});
    let error = json!({"message": "out of memory", "memory_shortage": shortage});
    let report = json!({"done": 0, "seconds": 1, "error": error});
    worker.end(&worker.take().await, report).await;
    assert_eq!(items(&fleet, &job, "").await[0].attempts, Some(0));

    let report = json!({"done": 1, "seconds": 1});
    worker.end(&worker.take().await, report).await;
    let row = items(&fleet, &job, "").await.remove(0);
    assert_eq!(row.status, ItemStatus::Finished);
    assert_eq!(row.attempts, Some(1));
}

#[tokio::test]
async fn a_worker_that_gives_no_usage_has_its_chunks_time_listed() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let (client, worker) = fleet.played_worker("old", "command").await;
    let job = fleet.submit(script("true")).await;
    let chunk = next_chunk(&client, &worker).await;
    let body = json!({"worker_id": worker, "chunk_id": chunk.chunk_id, "done": 1, "seconds": 1.5, "result": {}});
    post(&client, "/api/submit_chunk", &body).await;
    let [row] = items(&fleet, &job, "").await.try_into().unwrap();
    assert_eq!(row.item, None);
    assert_eq!(row.seconds, Some(1.5));
    assert_eq!(row.peak_memory_bytes, None);
    assert_eq!(row.worker_name.as_deref(), Some("old"));
}

#[tokio::test]
async fn the_items_of_a_canceled_job_that_did_not_finish_are_queued() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = over_range("[ {} = 0 ] || sleep 600", 4);
    let job = fleet.submit(job).await;
    until_true("the second item runs", async || {
        indexes(&fleet, &job, "running").await.first() == Some(&1)
    })
    .await;
    act(&fleet, &job, "cancel").await;
    assert_eq!(indexes(&fleet, &job, "finished").await, [0]);
    assert_eq!(indexes(&fleet, &job, "queued").await, [1, 2, 3]);
}

#[tokio::test]
async fn pages_miss_no_item_among_more_failures_than_one_read_gives() {
    let fleet = fleet(&[]).await;
    let _worker = fleet
        .worker("w", &["--allow-commands", "--slots", "4"])
        .await;
    let job = over_range("n={}; [ $((n % 10)) = 0 ]", 1200);
    let job = with(job, json!({"max_retries": 0, "keep_going": true}));
    let job = fleet.submit(job).await;
    fleet.ended(&job).await;
    let (finished, failed): (Vec<u64>, Vec<u64>) = (0..1200).partition(|index| index % 10 == 0);
    assert_eq!(indexes(&fleet, &job, "finished").await, finished);
    assert_eq!(indexes(&fleet, &job, "failed").await, failed);
    let all = items(&fleet, &job, "").await;
    assert!(all.iter().map(|row| row.index).eq(0..1200));
}

#[tokio::test]
async fn a_page_of_long_items_is_cut_short_and_the_next_goes_on() {
    let fleet = fleet(&[]).await;
    let texts = Vec::from_iter((0..60).map(|index| format!("{index:050000}")));
    let job = with(script("true {}"), json!({"items": texts}));
    let job = fleet.submit(job).await;
    let page = get(&fleet.admin, &format!("/api/jobs/{job}/items")).await;
    assert!(page["items"].as_array().unwrap().len() < 60);
    let rows = items(&fleet, &job, "").await;
    let listed = rows.into_iter().map(|row| row.item.unwrap().to_string());
    assert!(listed.eq(texts));
}

#[tokio::test]
async fn bad_requests_for_items_are_refused_with_their_cause() {
    let fleet = fleet(&[]).await;
    let job = fleet.submit(script("true")).await;
    let path = format!("/api/jobs/{job}/items");
    let stranger = fleet.user(json!({"name": "stranger"})).await;
    assert_eq!(
        refusal(stranger.get::<Value>(&path).await).code,
        Code::NotFound
    );
    for (query, cause) in [
        ("status=done", "`finished`"),
        ("limit=0", "from 1 to 1000"),
        ("cursor=x", "`next`"),
        ("state=failed", "status"),
    ] {
        let answer = fleet.admin.get::<Value>(&format!("{path}?{query}")).await;
        assert_has(refusal(answer).detail, cause);
    }
    let far = get(&fleet.admin, &format!("{path}?cursor={}", u64::MAX)).await;
    assert_eq!(far, json!({"items": [], "next": null}));

    let points = fleet.submit(pi(10.0)).await;
    let path = format!("/api/jobs/{points}/items");
    let answer = fleet.admin.get::<Value>(&path).await;
    assert_has(refusal(answer).detail, "only command and python jobs");
}

#[tokio::test]
async fn a_job_that_an_earlier_release_stored_is_listed_without_its_times() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/formats/1/paceline.db");
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    fs::copy(stored, folder.path().join("data/paceline.db")).unwrap();
    let fleet = Fleet::start_in(programs(), folder, &["--retention-seconds", "1e9"]).await;
    let rows = items(&fleet, &job_id("command"), "").await;
    assert_eq!(rows.len(), 30);
    let finished = json!({
        "index": 5, "item": "6", "status": "finished", "exit_code": 0, "attempts": null,
        "worker_name": null, "started_at": null, "seconds": null, "peak_memory_bytes": null,
    });
    assert_eq!(json!(rows[5]), finished);
    let failed = json!({"index": 6, "item": "7", "status": "failed", "exit_code": 1, "attempts": 1, "worker_name": "recorder"});
    assert_eq!(json!(rows[6]), with(finished, failed));
}
