//! Alerts, the webhook and metrics.

use std::collections::BTreeSet;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};

use crate::support::*;

/// Takes one call, answers it with this status, and gives its body.
async fn answer(listener: &tokio::net::TcpListener, status: u16) -> Value {
    let (connection, _) = before_deadline(listener.accept()).await.unwrap();
    let mut stream = BufReader::new(connection);
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        assert_ne!(stream.read_line(&mut head).await.unwrap(), 0, "{head}");
    }
    let length = head
        .lines()
        .find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.unwrap().parse().unwrap()];
    stream.read_exact(&mut body).await.unwrap();
    let reply = format!("HTTP/1.1 {status} \r\nconnection: close\r\ncontent-length: 0\r\n\r\n");
    stream.write_all(reply.as_bytes()).await.unwrap();
    serde_json::from_slice(&body).unwrap()
}

#[tokio::test]
async fn every_kind_of_alert_is_shown_and_reaches_a_webhook_that_fails_at_first() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let webhook = format!("http://{}/hook", listener.local_addr().unwrap());
    let alert_flags = words("--alert-no-worker-seconds 0 --alert-backlog-jobs 1");
    let fleet = fleet(&[SHORT_LEASE, &["--webhook", &webhook], &alert_flags].concat()).await;
    let mut worker = fleet.worker("w", COMMANDS).await;
    let failed = fleet
        .submit(with(script("exit 3"), json!({"max_retries": 0})))
        .await;
    let refused = answer(&listener, 500).await;
    assert_eq!(
        json!([refused["kind"], refused["job_id"]]),
        json!(["job_failed", failed])
    );
    assert_eq!(answer(&listener, 200).await, refused);

    worker.kill();
    assert_eq!(answer(&listener, 200).await["kind"], "worker_lost");
    fleet.submit(pi(1.0)).await;
    fleet.submit(pi(1.0)).await;
    let mut kinds = BTreeSet::new();
    for _ in 0..2 {
        let alert = answer(&listener, 200).await;
        kinds.insert(alert["kind"].as_str().unwrap().to_owned());
    }
    assert_eq!(Vec::from_iter(kinds), ["backlog", "no_able_worker"]);
    assert_has(
        printed(&mut fleet.paceline(&["top"])),
        "worker w has stopped answering",
    );
    let reply = fleet.admin.send(Method::GET, "/metrics", |request| request);
    let metrics = reply.await.unwrap().text().await.unwrap();
    assert_has(
        &metrics,
        "paceline_jobs{user=\"admin\",status=\"queued\"} 2\n",
    );
    assert_has(&metrics, "paceline_alerts_total{kind=\"job_failed\"} 1\n");
}
