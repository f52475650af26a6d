//! Jobs that get more items while they run.

use crate::support::*;

fn open_job(fields: Value) -> Value {
    with(with(script("echo {}"), json!({"open": true})), fields)
}

#[tokio::test]
async fn an_open_job_runs_what_it_has_survives_a_restart_and_ends_when_it_is_closed() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = fleet
        .submit(open_job(
            json!({"items": ["a"], "stall_timeout_seconds": 30}),
        ))
        .await;
    let admin = fleet.admin.clone();
    let add = async |body| admin.add_items(&job, &body).await;
    assert_eq!(
        add(json!({"offset": 1, "items": ["b", "c"]}))
            .await
            .unwrap()
            .items,
        3
    );
    until_more_done(&fleet, &job, 2).await;
    fleet.scheduler.restart().await;
    until_waiting_for(&fleet, &job, "it is open").await;
    assert_eq!(fleet.status(&job).await.job.items_total, None);

    assert_eq!(
        add(json!({"offset": 2, "items": ["c", "d"]}))
            .await
            .unwrap()
            .items,
        4
    );
    assert_eq!(
        refusal(add(json!({"offset": 3, "items": ["x"]})).await).code,
        Code::Conflict
    );
    assert_eq!(
        refusal(add(json!({"offset": 5, "items": ["x"]})).await).code,
        Code::Conflict
    );
    assert_eq!(
        refusal(add(json!({"items": ["x"], "files": {"x": ""}})).await)
            .field
            .unwrap(),
        "files"
    );
    for _ in 0..2 {
        assert_eq!(admin.close_job(&job).await.unwrap().items, 4);
    }
    assert_eq!(fleet.finished(&job).await.result["output"], "a\nb\nc\nd\n");
    assert!(
        !add(json!({"offset": 3, "items": ["d"]}))
            .await
            .unwrap()
            .open
    );
    assert_has(
        refusal(add(json!({"items": ["e"]})).await).detail,
        "not open",
    );
}

#[tokio::test]
async fn a_repeat_with_other_files_is_refused_and_an_empty_job_needs_no_worker() {
    let fleet = fleet(&[]).await;
    let job = fleet.submit(open_job(json!({"transfer": true}))).await;
    let add = async |text| {
        let body = json!({"offset": 0, "items": ["a"], "files": {"a": text}});
        fleet.admin.add_items(&job, &body).await
    };
    for _ in 0..2 {
        assert_eq!(add("first").await.unwrap().items, 1);
    }
    assert_has(refusal(add("second").await).detail, "other files");
    let other = fleet.user(json!({"name": "other"})).await;
    assert_eq!(refusal(other.close_job(&job).await).code, Code::NotFound);
    let ranged = open_job(json!({"range": {"end": 2}}));
    assert_eq!(
        refusal(fleet.admin.create_job(&ranged).await)
            .field
            .unwrap(),
        "open"
    );

    let empty = fleet.submit(open_job(json!({"min_workers": 2}))).await;
    fleet.admin.close_job(&empty).await.unwrap();
    assert_eq!(fleet.finished(&empty).await.job.items_total, Some(0));
}

#[tokio::test]
async fn a_job_that_fails_while_it_is_open_does_not_finish_after_a_retry_until_it_is_closed() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let go = fleet.path("go");
    let fields = json!({"command": format!(": {{}}; test -e {}", go.display()), "items": ["a"], "max_retries": 0});
    let job = fleet.submit(open_job(fields)).await;
    assert_eq!(fleet.ended(&job).await.job.status, Status::Failed);
    let more = json!({"items": ["b"]});
    assert_has(
        refusal(fleet.admin.add_items(&job, &more).await).detail,
        "has ended",
    );
    open(&go);
    act(&fleet, &job, "retry").await;
    until_waiting_for(&fleet, &job, "it is open").await;
    fleet.admin.add_items(&job, &more).await.unwrap();
    fleet.admin.close_job(&job).await.unwrap();
    assert_eq!(fleet.finished(&job).await.job.items_done, 2);
}
