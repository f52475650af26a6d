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

#[tokio::test]
async fn work_that_is_declined_held_or_stalled_raises_an_alert() {
    let fleet = fleet(&words("--alert-no-worker-seconds 0 --stall-seconds 1")).await;
    let _worker = fleet
        .worker("w", &words("--allow-commands --slots 2"))
        .await;
    let cases = [
        (
            with(script("true"), json!({"cwd": "/no/such/folder"})),
            "declined",
            "is not a folder here",
        ),
        (
            with(pi(1.0), json!({"min_workers": 2})),
            "too_few_workers",
            "min_workers is 2",
        ),
        (script("sleep 600"), "stalled", "has finished no item"),
    ];
    for (job, cause, reason) in cases {
        let job = fleet.submit(job).await;
        let alert = until_alert(&fleet, cause).await;
        assert_eq!(alert["job_id"], json!(job));
        assert_has(alert["message"].as_str().unwrap(), reason);
    }
}

#[tokio::test]
async fn an_alert_survives_a_restart_and_still_reaches_the_webhook() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let webhook = format!("http://{}/hook", listener.local_addr().unwrap());
    let mut fleet = fleet(&["--webhook", &webhook]).await;
    let user = fleet.user(json!({"name": "a"})).await;
    let job = with(pi(1.0), json!({"stall_timeout_seconds": 0.1}));
    user.create_job(&job).await.unwrap();
    let (unanswered, _) = before_deadline(listener.accept()).await.unwrap();
    let alert = until_alert(&fleet, "job_failed").await;

    fleet.scheduler.restart().await;
    drop(unanswered);
    assert_eq!(until_alert(&fleet, "job_failed").await, alert);
    assert_eq!(answer(&listener, 200).await["alert_id"], alert["alert_id"]);

    fleet.admin.delete("/api/users/a").await.unwrap();
    fleet.scheduler.restart().await;
    assert_eq!(get(&fleet.admin, "/api/stats").await["alerts"], json!([]));
}

#[tokio::test]
async fn retention_keeps_a_schedules_parent_and_a_schedule_that_loses_it_raises_an_alert() {
    let fleet = fleet(&["--retention-seconds", "1"]).await;
    let parent = fleet.submit(pi(1.0)).await;
    let job = with(pi(1.0), json!({"depends_on": [parent]}));
    let schedule = json!({"schedule_id": "s", "cron": "@yearly", "job": job});
    post(&fleet.admin, "/api/schedules", &schedule).await;
    let _worker = fleet.worker("w", &[]).await;
    fleet.finished(&parent).await;
    let younger = fleet.submit(pi(1.0)).await;
    until_true("a younger job has expired", async || {
        fleet.admin.job_status(&younger, 0.0).await.is_err()
    })
    .await;
    fleet.finished(&parent).await;

    fleet
        .admin
        .delete(&format!("/api/jobs/{parent}"))
        .await
        .unwrap();
    let often = json!({"cron": "* * * * * *"});
    let change = |request: reqwest::RequestBuilder| request.json(&often);
    let changed = fleet.admin.send(Method::PATCH, "/api/schedules/s", change);
    changed.await.unwrap();
    let alert = until_alert(&fleet, "schedule_failing").await;
    assert_eq!(alert["schedule_id"], "s");
    assert_has(alert["message"].as_str().unwrap(), parent.as_str());
}
