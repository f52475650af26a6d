//! Clients that are too many, too slow or too frequent.

use futures_util::StreamExt;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::*;

async fn connect(fleet: &Fleet) -> TcpStream {
    TcpStream::connect(("127.0.0.1", fleet.scheduler.port))
        .await
        .unwrap()
}

/// What the scheduler sends before it closes or resets the connection.
async fn read_until_closed(mut stream: TcpStream) -> String {
    let mut text = String::new();
    let _ = before_deadline(stream.read_to_string(&mut text)).await;
    text
}

#[tokio::test]
async fn a_burst_of_connections_loses_only_those_past_the_limit() {
    let mut fleet = fleet(&["--max-connections", "20", "--client-timeout-seconds", "600"]).await;
    fleet.scheduler.process.signal(Signal::STOP);
    let mut streams = Vec::new();
    for _ in 0..40 {
        streams.push(connect(&fleet).await);
    }
    fleet.scheduler.process.signal(Signal::CONT);
    for excess in streams.split_off(20) {
        assert_eq!(read_until_closed(excess).await, "");
    }
    for mut held in streams {
        held.write_all(b"GET / HTTP/1.1\r\n\r\n").await.unwrap();
        assert_has(read_until_closed(held).await, "400 Bad Request");
    }
    fleet.submit(pi(1.0)).await;
}

#[tokio::test]
async fn a_client_that_stalls_is_let_go() {
    let fleet = fleet(&["--client-timeout-seconds", "4"]).await;
    assert_eq!(read_until_closed(connect(&fleet).await).await, "");
    let stalled = || {
        futures_util::stream::iter([std::io::Result::Ok("{")])
            .chain(futures_util::stream::pending())
    };
    let client = fleet.client(fleet.scheduler.token("admin"));
    let reply = client.send(Method::POST, "/api/jobs", |request| {
        request.body(reqwest::Body::wrap_stream(stalled()))
    });
    assert_eq!(refusal(reply.await).code, Code::RequestTimeout);
}

#[tokio::test]
async fn plain_http_is_told_to_use_https() {
    let fleet = fleet(&[]).await;
    let mut stream = connect(&fleet).await;
    stream
        .write_all(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
        .await
        .unwrap();
    let reply = read_until_closed(stream).await;
    assert!(reply.ends_with("Paceline speaks https://, not http\n"));
}

#[tokio::test]
async fn a_user_who_asks_too_often_is_slowed_and_others_are_not() {
    let fleet = fleet(&["--max-requests-per-second", "3"]).await;
    let eager = fleet.user(json!({"name": "eager"})).await;
    let calm = fleet.user(json!({"name": "calm"})).await;
    let problem = until("it is refused", async || {
        eager.get::<Value>("/api/whoami").await.err()
    })
    .await;
    assert_eq!(problem.code(), Some(Code::TooManyRequests));
    get(&calm, "/api/whoami").await;
}

#[tokio::test]
async fn the_command_line_waits_out_a_429_but_reports_a_cap_at_once() {
    let fleet = fleet(&["--max-requests-per-second", "1"]).await;
    let token = printed(&mut fleet.paceline(&words("user add team --max-queued-jobs 2")));
    let submit = || {
        run(fleet
            .paceline(&words("submit pi --points 1"))
            .env("PACELINE_TOKEN", &token))
    };
    assert_eq!((submit().code, submit().code), (0, 0));
    let began = std::time::Instant::now();
    assert_has(submit().stderr, "max_queued_jobs is 2");
    assert!(began.elapsed().as_secs() < 60);
}

#[tokio::test]
async fn an_upload_past_the_limit_is_refused() {
    let fleet = fleet(&["--max-upload-bytes", "1000"]).await;
    let ran = run_with_input(
        &mut fleet.paceline(&["submit", "command", "--items-file", "-", "--", "echo", "{}"]),
        &[b'x'; 1001],
    );
    assert_eq!(ran.code, 2);
    assert_has(ran.stderr, "limit of 1000 bytes");
}

#[tokio::test]
async fn one_user_cannot_take_every_stream_of_output() {
    let fleet = fleet(&[]).await;
    let eager = fleet
        .user(json!({"name": "eager", "max_queued_jobs": 1e6}))
        .await;
    post(
        &eager,
        "/api/jobs",
        &with(script("true"), json!({"job_id": "waits"})),
    )
    .await;
    let job = job_id("waits");
    let mut streams = Vec::new();
    while let Ok(stream) = eager.output(&job, &[("follow", "true")]).await {
        streams.push(stream);
    }
    assert_eq!(streams.len(), 96);
    let admin_without_retries = fleet.client(fleet.scheduler.token("admin"));
    admin_without_retries.output(&job, &[]).await.unwrap();
}
