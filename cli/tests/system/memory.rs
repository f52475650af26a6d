//! Request bodies share one budget of memory.

use std::io;

use futures_util::{StreamExt, future::join_all, stream};
use paceline_protocol::MAX_BODY_BYTES;
use tokio::task::JoinHandle;

use crate::support::*;

const SMALL_BUDGET: &[&str] = &["--body-memory-bytes", "1e8"];

/// A job of this many items, each of which takes about a hundred bytes once it is parsed.
fn listed(items: usize) -> Value {
    json!({"task_type": "command", "command": ["echo", "{}"], "items": vec!["a"; items]})
}

/// Sends a body on a connection of its own, and gives the reply's status.
fn send(fleet: &Fleet, path: &str, body: reqwest::Body) -> JoinHandle<u16> {
    let request = https(fleet).post(format!("{}{path}", fleet.urls));
    let request = request.bearer_auth(fleet.scheduler.token("admin").expose());
    tokio::spawn(async {
        let reply = request.body(body).send().await.unwrap();
        assert!(reply.status() != 429 || reply.headers().contains_key("retry-after"));
        reply.status().as_u16()
    })
}

/// A body that begins with this many spaces, and then trickles on for ever.
fn trickle(first_bytes: usize) -> reqwest::Body {
    let drips = stream::repeat(()).then(|()| async {
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        vec![b' ']
    });
    let parts = stream::iter([vec![b' '; first_bytes]]).chain(drips);
    reqwest::Body::wrap_stream(parts.map(io::Result::Ok))
}

#[tokio::test]
async fn many_large_bodies_at_once_take_little_more_memory_than_one() {
    let fleet = fleet(SMALL_BUDGET).await;
    let peak = || fleet.scheduler.process.megabytes("VmHWM");
    let idle = peak();
    let text = listed(500_000).to_string();
    assert_eq!(
        send(&fleet, "/api/jobs", text.clone().into())
            .await
            .unwrap(),
        201
    );
    let of_one = peak() - idle;

    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let bodies = [text.into_bytes(), utf16].into_iter().cycle().take(12);
    let sent = bodies.map(|body| send(&fleet, "/api/jobs", body.into()));
    for status in join_all(sent).await {
        assert!(matches!(status, Ok(201 | 429)), "{status:?}");
    }
    let of_many = peak() - idle;
    assert!(
        of_many < 4.0 * of_one,
        "{of_many} MB, and one took {of_one}"
    );
}

#[tokio::test]
async fn a_body_that_the_process_could_not_hold_is_refused_unparsed() {
    let fleet = fleet(&[]).await;
    let mut limited = std::process::Command::new("sh");
    limited.args([
        "-c",
        r#"ulimit -d 1000000; exec "$0" --listen 127.0.0.1:0 --data-dir "$1""#,
    ]);
    limited
        .arg(fleet.programs.0.join("scheduler"))
        .arg(fleet.path("limited"));
    let mut scheduler = Process::spawn(&mut limited);
    scheduler.until_logged("is listening on").await;
    let read = |name| std::fs::read_to_string(fleet.path("limited").join(name)).unwrap();
    let client = Client::direct(&read("url"), read("admin.token").parse().unwrap()).unwrap();

    let nested = format!("[{}0]", "[[0]],".repeat(3_000_000));
    let reply = client.send(Method::POST, "/api/jobs", |request| {
        request.body(nested.clone())
    });
    let problem = refusal(reply.await);
    assert_eq!(problem.code, Code::TooLarge);
    assert_has(problem.detail, "items_file");
    post(&client, "/api/jobs", &listed(1000)).await;
}

#[tokio::test]
async fn a_full_budget_holds_up_neither_workers_nor_small_requests() {
    let fleet = fleet(&[SMALL_BUDGET, &["--client-timeout-seconds", "600"]].concat()).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let hog = send(&fleet, "/api/jobs", trickle(MAX_BODY_BYTES - 100_000));
    // This body is not JSON, so that it creates nothing if it gets in first.
    // It is under 128 KiB, so the scheduler reserves its memory in one step. With two steps, it and the `hog`
    // request could each wait for the other's memory until `hog` is refused, and the budget would never fill.
    let large = || send(&fleet, "/api/jobs", vec![b' '; 120_000].into());
    until_true("a large body is refused", async || {
        large().await.unwrap() == 429
    })
    .await;

    let job = fleet
        .run(script("head -c 300000 /dev/urandom"))
        .await
        .job
        .job_id;
    assert_eq!(fleet.output(&job, &[]).await.len(), 300_000);

    let upload = send(&fleet, "/api/uploads", vec![7; 3_000_000].into());
    hog.abort();
    assert_eq!(before_deadline(upload).await.unwrap(), 201);
    assert_eq!(large().await.unwrap(), 400);
}

#[tokio::test]
async fn a_fast_start_does_not_pay_for_a_trickle() {
    let fleet = fleet(&["--client-timeout-seconds", "4"]).await;
    let reply = send(&fleet, "/api/jobs", trickle(8 << 20));
    assert_eq!(before_deadline(reply).await.unwrap(), 408);
}

#[tokio::test]
async fn many_readers_of_a_large_pipeline_take_turns() {
    let mut fleet = fleet(SMALL_BUDGET).await;
    let body = json!({"pipeline_id": "wide", "jobs": vec![pi(1.0); 15_000]});
    post(&fleet.admin, "/api/pipelines", &body).await;
    // This forgets the peak of the creation.
    fleet.scheduler.restart().await;
    let peak = || fleet.scheduler.process.megabytes("VmHWM");
    let read = || {
        fleet
            .admin
            .send(Method::GET, "/api/pipelines/wide", |request| request)
    };
    let read_all = async || read().await.unwrap().bytes().await.unwrap().len();
    let idle = peak();
    read_all().await;
    let of_one = peak() - idle;

    join_all((0..12).map(|_| read_all())).await;
    let of_many = peak() - idle;
    assert!(
        of_many < 4.0 * of_one,
        "{of_many} MB, and one took {of_one}"
    );
}
