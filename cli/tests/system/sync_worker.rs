//! The `sync_worker` route, as a dispatcher in any language would call it.

use std::time::{Duration, Instant};

use paceline_harness::Postgres;
use paceline_protocol::{Chunk, ChunkId, ChunkInfo, SizeRule, WorkerId, WorkerSynced};

use crate::support::*;

/// A dispatcher that the test plays. It names every chunk that it has been given as held.
struct Played {
    client: Client,
    worker_id: WorkerId,
    slots: u32,
    held: Vec<ChunkId>,
}

impl Played {
    async fn join(fleet: &Fleet, slots: u32) -> Self {
        let client = fleet.client(fleet.scheduler.token("worker"));
        let worker = json!({"name": "played", "slots": slots, "task_types": ["pi"], "capabilities": ["sync"]});
        let registered = post(&client, "/api/register_worker", &worker).await;
        assert_eq!(
            registered["capabilities"],
            json!(["sync", "resources", "transfer", "sweep"])
        );
        Self {
            client,
            worker_id: registered["worker_id"].as_str().unwrap().parse().unwrap(),
            slots,
            held: Vec::new(),
        }
    }

    async fn try_sync(&self, wait: u32, fields: Value) -> paceline_client::Result<WorkerSynced> {
        let body = json!({"worker_id": self.worker_id, "capacity": {"cpus": self.slots}, "held": self.held});
        let path = format!("/api/sync_worker?wait={wait}");
        self.client.post(&path, &with(body, fields)).await
    }

    async fn sync(&mut self, fields: Value) -> WorkerSynced {
        let reply = self.try_sync(0, fields).await.unwrap();
        self.held.extend(ids(&reply));
        reply
    }

    async fn chunks(&mut self, fields: Value) -> Vec<Chunk> {
        let assignments = self.sync(fields).await.chunks;
        assignments.into_iter().map(|it| it.chunk).collect()
    }

    /// Fills its one slot, and then gets a chunk ahead, which it gives.
    async fn reserve(&mut self) -> Chunk {
        assert!(!self.sync(json!({})).await.chunks[0].reserved);
        let mut reply = self.sync(json!({"free_in_seconds": [0.1, 0.1]})).await;
        assert_eq!(reply.chunks.len(), 1, "one chunk ahead for each slot");
        assert!(reply.chunks[0].reserved);
        reply.chunks.remove(0).chunk
    }
}

fn ids(reply: &WorkerSynced) -> Vec<ChunkId> {
    let chunks = reply.chunks.iter().map(|it| &it.chunk);
    chunks.map(|chunk| chunk.chunk_id.clone()).collect()
}

/// An event that reports `done` points from `start`, of which one was inside the circle.
fn report(change: &str, chunk: &Chunk, start: u64, done: u64) -> Value {
    let report = json!({"start": start, "done": done, "seconds": 0.5, "result": {"inside": 1}});
    json!({"chunk_id": chunk.chunk_id, "change": {change: report}})
}

fn ended(chunk: &Chunk) -> Value {
    report("ended", chunk, chunk.start, chunk.end - chunk.start)
}

async fn info(fleet: &Fleet, chunk: &Chunk) -> ChunkInfo {
    let mut chunks = fleet.chunks(&chunk.job_id).await.into_iter();
    chunks.find(|it| it.chunk_id == chunk.chunk_id).unwrap()
}

#[tokio::test]
async fn one_request_delivers_every_result_and_fills_every_slot_and_is_safe_to_repeat() {
    let fleet = fleet(&[]).await;
    let mut worker = Played::join(&fleet, 4).await;
    let job = fleet.submit(pi(1e15)).await;
    let first = worker.chunks(json!({})).await;
    assert_eq!(first.len(), 4);
    assert!(worker.chunks(json!({})).await.is_empty(), "it is full");

    let events = json!({"events": Vec::from_iter(first.iter().map(ended))});
    let second = worker.chunks(events.clone()).await;
    assert_eq!(second.len(), 4);
    let repeated = worker.sync(events).await;
    assert_eq!(repeated.stale.len(), 4);
    assert!(repeated.chunks.is_empty());

    let status = fleet.status(&job).await;
    assert_eq!(status.job.items_done, first[3].end);
    assert_eq!(status.partial_result["inside"], 4);
    assert_eq!(
        info(&fleet, &first[0]).await.size_rule,
        Some(SizeRule::First)
    );
    assert_eq!(
        info(&fleet, &second[0]).await.size_rule,
        Some(SizeRule::Target)
    );
    let workers = get(&fleet.admin, "/api/workers").await;
    assert_eq!(workers["items"][0]["capabilities"], json!(["sync"]));
}

#[tokio::test]
async fn a_poll_stays_open_until_its_worker_falls_silent() {
    // A fifth of this lease is longer than two seconds, so two seconds of silence end a poll.
    let fleet = fleet(&["--lease-seconds", "60"]).await;
    let worker = Played::join(&fleet, 1).await;
    let silence = until("a request comes in time to extend a poll", async || {
        let began = Instant::now();
        let poll = async {
            worker.try_sync(30, json!({})).await.unwrap();
            Instant::now()
        };
        let other_request = async {
            tokio::time::sleep(Duration::from_millis(500)).await;
            let sent_at = Instant::now();
            worker.try_sync(0, json!({})).await.unwrap();
            (began.elapsed() < Duration::from_secs(2)).then_some(sent_at)
        };
        let (answered_at, sent_at) = tokio::join!(poll, other_request);
        Some(answered_at - sent_at?)
    })
    .await;
    assert!((2..25).contains(&silence.as_secs()), "{silence:?}");
}

#[tokio::test]
async fn workers_are_asked_for_fewer_requests_as_the_fleet_grows() {
    let fleet = fleet(&[]).await;
    for workers in [1.0, 2.0] {
        let mut worker = Played::join(&fleet, 1).await;
        let reply = worker.sync(json!({})).await;
        assert_eq!(reply.request_interval_seconds, workers / 750.0);
    }
}

#[tokio::test]
async fn a_resend_brings_the_chunks_of_a_lost_reply_and_an_older_request_gets_none() {
    let fleet = fleet(&[]).await;
    let mut worker = Played::join(&fleet, 3).await;
    fleet.submit(pi(1e15)).await;
    let two_slots = json!({"capacity": {"cpus": 2}});
    let lost = worker.try_sync(0, two_slots.clone()).await.unwrap();
    let resend = with(two_slots, json!({"sync_number": 1, "resend": true}));
    assert_eq!(ids(&worker.sync(resend).await), ids(&lost));
    assert!(worker.chunks(json!({"sync_number": 0})).await.is_empty());
    assert_eq!(worker.chunks(json!({"sync_number": 1})).await.len(), 1);
}

#[tokio::test]
async fn a_waiting_request_gets_new_work_and_hears_of_a_cancel() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let mut worker = Played::join(&fleet, 2).await;
    let (reply, job) = tokio::join!(worker.try_sync(60, json!({})), fleet.submit(pi(1e15)));
    worker.held = ids(&reply.unwrap());
    assert_eq!(worker.held.len(), 2);

    act(&fleet, &job, "cancel").await;
    let reply = worker.try_sync(60, json!({})).await.unwrap();
    assert!(worker.held.iter().all(|id| reply.cancel.contains(id)));
}

#[tokio::test]
async fn a_reserved_chunk_is_asked_back_for_an_idle_slot_and_spends_no_attempt() {
    let fleet = fleet(&[]).await;
    let mut holder = Played::join(&fleet, 1).await;
    let job = fleet.submit(pi(1e15)).await;
    let reserved = holder.reserve().await;
    assert_eq!(fleet.status(&job).await.job.running_chunks, 1);

    act(&fleet, &job, "pause").await;
    let asked_back = holder.sync(json!({})).await.take_back;
    assert_eq!(asked_back, std::slice::from_ref(&reserved.chunk_id));
    let nothing_done = report("ended", &reserved, reserved.start, 0);
    holder.sync(json!({"events": [nothing_done]})).await;

    act(&fleet, &job, "resume").await;
    let again = &Played::join(&fleet, 1).await.chunks(json!({})).await[0];
    assert_eq!(again.start, reserved.start);
    assert_eq!(info(&fleet, again).await.attempt, 1);
}

#[tokio::test]
async fn a_refused_result_fails_its_item_and_the_others_in_the_request_count() {
    let fleet = fleet(&[]).await;
    let mut worker = Played::join(&fleet, 2).await;
    let job = fleet.submit(pi(1e15)).await;
    let chunks = worker.chunks(json!({})).await;
    let mut impossible = ended(&chunks[0]);
    impossible["change"]["ended"]["result"]["inside"] = json!(1e14);
    let events = [impossible, ended(&chunks[1])];
    worker.sync(json!({"events": events})).await;

    let refused = info(&fleet, &chunks[0]).await;
    assert_eq!(refused.outcome, Outcome::Failed);
    assert_has(refused.error.unwrap().message, "inside");
    let done = fleet.status(&job).await.job.items_done;
    assert_eq!(done, chunks[1].end - chunks[1].start);
}

#[tokio::test]
async fn a_report_that_is_foreign_or_misplaced_changes_nothing() {
    let fleet = fleet(&[]).await;
    let mut holder = Played::join(&fleet, 1).await;
    let mut stranger = Played::join(&fleet, 1).await;
    let job = fleet.submit(pi(1e15)).await;
    let chunk = &holder.chunks(json!({})).await[0];
    let foreign = stranger.sync(json!({"events": [ended(chunk)]})).await;
    assert_eq!(foreign.stale.len(), 1);
    for start in [chunk.start + 1, chunk.end, u64::MAX] {
        let events = [report("ended", chunk, start, 1)];
        assert_eq!(holder.sync(json!({"events": events})).await.stale.len(), 1);
    }
    assert_eq!(fleet.status(&job).await.job.items_done, 0);
}

#[tokio::test]
async fn bad_input_is_refused_by_field_and_no_capacity_exceeds_the_registered_slots() {
    let fleet = fleet(&[]).await;
    let mut worker = Played::join(&fleet, 2).await;
    let event = |fields| json!({"events": [with(json!({"chunk_id": "1-0"}), fields)]});
    let bad_requests = [
        (json!({"capacity": {"cpus": -1}}), "cpus"),
        (json!({"free_in_seconds": [-1]}), "free_in_seconds"),
        (
            json!({"free_in_seconds": vec![0; 40_000]}),
            "free_in_seconds",
        ),
        (json!({"round_trip_seconds": 1e300}), "round_trip_seconds"),
        (event(json!({"change": "exploded"})), "change"),
        (
            event(json!({"change": "started", "seconds_ago": -1})),
            "seconds_ago",
        ),
    ];
    for (fields, field) in bad_requests {
        let problem = refusal(worker.try_sync(0, fields).await);
        assert_eq!(problem.status, 422, "{}", problem.detail);
        assert_has(problem.detail, field);
    }
    let stranger = json!({"worker_id": WorkerId::random()});
    let problem = refusal(worker.try_sync(0, stranger).await);
    assert_eq!(problem.code, Code::UnknownWorker);

    fleet.submit(pi(1e15)).await;
    let greedy = json!({"capacity": {"cpus": 1_000_000}});
    assert_eq!(worker.chunks(greedy).await.len(), 2);
}

#[tokio::test]
async fn reserved_and_narrowed_leases_survive_a_restart_on_sqlite() {
    leases_keep_their_state_through_restarts(fleet(&[]).await).await;
}

#[tokio::test]
async fn reserved_and_narrowed_leases_survive_a_restart_on_postgres() {
    let postgres = Postgres::start().await;
    leases_keep_their_state_through_restarts(fleet(&["--database", &postgres.url()]).await).await;
}

async fn leases_keep_their_state_through_restarts(mut fleet: Fleet) {
    let mut worker = Played::join(&fleet, 1).await;
    worker.client = worker.client.retrying_for(paceline_harness::DEADLINE);
    let job = fleet.submit(pi(1e15)).await;
    let chunk = worker.reserve().await;
    fleet.scheduler.restart().await;
    assert!(info(&fleet, &chunk).await.reserved);
    assert_eq!(fleet.status(&job).await.job.running_chunks, 1);

    let started = json!({"chunk_id": chunk.chunk_id, "change": "started"});
    let early = report("narrowed", &chunk, chunk.start, 10);
    worker.sync(json!({"events": [started, early]})).await;
    fleet.scheduler.restart().await;
    assert!(!info(&fleet, &chunk).await.reserved);

    // The early report comes again, as it would if its reply had been lost.
    let last = report("ended", &chunk, chunk.start + 10, 1);
    let reply = worker.sync(json!({"events": [early, last]})).await;
    assert_eq!(reply.stale.len(), 1);
    let whole = info(&fleet, &chunk).await;
    assert_eq!(whole.outcome, Outcome::Finished);
    assert_eq!(whole.done, 11);
    assert_eq!(whole.seconds, Some(1.0));
    assert_eq!(fleet.status(&job).await.partial_result["inside"], 2);

    let next = Played::join(&fleet, 1).await.chunks(json!({})).await;
    assert_eq!(next[0].start, chunk.start + 11, "the rest went back");
}

#[tokio::test]
async fn both_reports_of_a_narrowed_chunk_count_after_its_lease_has_run_out() {
    let fleet = fleet(SHORT_LEASE).await;
    let mut worker = Played::join(&fleet, 1).await;
    let job = fleet.submit(pi(1e15)).await;
    let chunk = worker.chunks(json!({})).await.remove(0);
    until_last_lease_is_lost(&fleet, &job).await;
    let early = report("narrowed", &chunk, chunk.start, 10);
    let last = report("ended", &chunk, chunk.start + 10, 1);

    let out_of_order = json!({"held": [], "capacity": {"cpus": 0}, "events": [last]});
    assert_eq!(worker.sync(out_of_order).await.stale.len(), 1);
    assert_eq!(info(&fleet, &chunk).await.outcome, Outcome::Lost);
    worker
        .sync(json!({"held": [], "events": [early, last]}))
        .await;
    assert_eq!(fleet.status(&job).await.job.items_done, 11);
}

#[tokio::test]
async fn a_worker_that_runs_out_of_work_has_a_long_chunk_recalled() {
    let fleet = fleet(&[]).await;
    let mut slow = Played::join(&fleet, 1).await;
    let job = with(pi(1e12), json!({"target_chunk_seconds": 600}));
    fleet.submit(job).await;
    let first = slow.chunks(json!({})).await.remove(0);
    let mut slowly_ended = ended(&first);
    slowly_ended["change"]["ended"]["seconds"] = json!(100);
    let long = slow.chunks(json!({"events": [slowly_ended]})).await;
    assert!(slow.sync(json!({})).await.recall.is_empty());

    let mut fast = Played::join(&fleet, 1).await;
    let mut chunks = fast.chunks(json!({})).await;
    while let Some(chunk) = chunks.pop() {
        chunks = fast.chunks(json!({"events": [ended(&chunk)]})).await;
    }
    let recalled = slow.sync(json!({})).await.recall;
    assert_eq!(recalled, [long[0].chunk_id.clone()]);
}

#[tokio::test]
async fn whole_numbers_may_be_written_with_a_point() {
    let fleet = fleet(&[]).await;
    let mut worker = Played::join(&fleet, 1).await;
    let job = fleet.submit(pi(1000.0)).await;
    let numbers = json!({"capacity": {"cpus": 1.0}, "sync_number": 1.0});
    let chunk = worker.chunks(numbers).await.remove(0);
    let report = json!({"start": 0.0, "done": 1e3, "result": {"inside": 785}});
    let event = json!({"chunk_id": chunk.chunk_id, "change": {"ended": report}});
    worker.sync(json!({"events": [event]})).await;
    assert_eq!(fleet.finished(&job).await.result["inside"], 785);
}
