//! What the Python package asks while it follows a job: for progress, for a part of the log, and about the fleet.

use crate::support::*;

#[tokio::test]
async fn a_wait_ends_when_more_items_than_done_over_have_ended() {
    let fleet = fleet(&[]).await;
    let body = json!({"open": true, "keep_going": true, "max_retries": 0, "items": ["0"]});
    let job = fleet.submit(with(script("exit {}"), body)).await;
    let wait = async |seconds: f64, done_over: u64| {
        let path = format!("/api/jobs/{job}?wait={seconds}&done_over={done_over}");
        let status = before_deadline(get(&fleet.admin, &path)).await;
        json!([status["items_done"], status["items_failed"]])
    };
    let (counts, _worker) = tokio::join!(wait(60.0, 0), fleet.worker("w", COMMANDS));
    assert_eq!(counts, json!([1, 0]));
    assert_eq!(wait(0.01, 1).await, json!([1, 0]));

    let path = format!("/api/jobs/{job}/items");
    let failing = json!({"items": ["1"]});
    let (counts, _) = tokio::join!(wait(60.0, 1), post(&fleet.admin, &path, &failing));
    assert_eq!(counts, json!([1, 1]));
}

#[tokio::test]
async fn ranges_of_a_log_add_up_to_the_whole() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let items = json!({"items": ["a", "b", "c"], "max_chunk_items": 1});
    let job = fleet
        .run(with(script("echo {} >&2"), items))
        .await
        .job
        .job_id;
    let https = https(&fleet);
    let read = async |query: &str| {
        let url = format!("{}/api/jobs/{job}/logs?format=jsonl&{query}", fleet.urls);
        let request = https
            .get(url)
            .bearer_auth(fleet.scheduler.token("admin").expose());
        request.send().await.unwrap().text().await.unwrap()
    };
    let parts = [
        read("end=1").await,
        read("start=1&end=2").await,
        read(&format!("start=2&end={}", u64::MAX)).await,
    ];
    assert!(parts.iter().all(|part| !part.is_empty()), "{parts:?}");
    assert_eq!(parts.concat(), read("").await);
    assert_eq!(read(&format!("start={}", u64::MAX)).await, "");
    assert_has(read("start=2&end=1").await, "must be at least `start`");
    assert_has(read("start=2&follow=true").await, "cannot be used with");
}

#[tokio::test]
async fn the_workers_that_take_python_jobs_are_counted() {
    let fleet = fleet(&["--lease-seconds", "600"]).await;
    let ann = fleet.user(json!({"name": "ann"})).await;
    fleet.played_worker("other", "pi").await;
    let (_, old) = fleet.played_worker("old", "python").await;
    let new = json!({"name": "new", "slots": 4, "task_types": ["python"], "capabilities": ["python_runtime"]});
    post(&fleet.admin, "/api/register_worker", &new).await;
    assert_eq!(
        get(&ann, "/api/python").await,
        json!({"workers": 2, "older_workers": 1})
    );
    post(&fleet.admin, &format!("/api/workers/{old}/drain"), &()).await;
    assert_eq!(
        get(&ann, "/api/python").await,
        json!({"workers": 1, "older_workers": 0})
    );
}
