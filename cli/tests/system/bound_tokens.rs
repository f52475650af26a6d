//! Worker tokens that are bound to users.

use paceline_protocol::{RegisterWorker, Token};

use crate::support::*;

fn bound_token(fleet: &Fleet, users: &str) -> Token {
    let added = printed(&mut fleet.paceline(&["token", "add", "laptop", "--users", users]));
    added.parse().unwrap()
}

fn registration(assigned_users: &[&str]) -> RegisterWorker {
    let fields = json!({"name": "w", "slots": 1, "task_types": ["command"], "assigned_users": assigned_users});
    serde_json::from_value(fields).unwrap()
}

#[tokio::test]
async fn a_bound_worker_runs_only_its_users_jobs_also_after_a_restart() {
    let mut fleet = fleet(&[]).await;
    let own = fleet.user(json!({"name": "a"})).await;
    let other = fleet.user(json!({"name": "b"})).await;
    let token = bound_token(&fleet, "a");
    assert_has(printed(&mut fleet.paceline(&["token", "list"])), "BOUND TO");
    let _worker = fleet.worker("laptop", &["--token", token.expose()]).await;
    let others_job = other.create_job(&pi(1.0)).await.unwrap().job_id;
    let own = own.retrying_for(paceline_harness::DEADLINE);
    for name in ["before", "after"] {
        let job = with(pi(1.0), json!({"job_id": name}));
        fleet
            .finished(&own.create_job(&job).await.unwrap().job_id)
            .await;
        until_waiting_for(&fleet, &others_job, "no able worker serves b").await;
        fleet.scheduler.restart().await;
    }
}

#[tokio::test]
async fn a_bound_token_cannot_name_other_users_or_speak_for_another_worker() {
    let fleet = fleet(&[]).await;
    fleet.user(json!({"name": "a"})).await;
    let other = fleet.user(json!({"name": "b"})).await;
    let bound = fleet.client(bound_token(&fleet, "a"));
    let problem = refusal(bound.register_worker(&registration(&["a", "b"])).await);
    assert_eq!(problem.code, Code::Forbidden);
    let own_id = bound
        .register_worker(&registration(&[]))
        .await
        .unwrap()
        .worker_id;

    let items = json!({"range": {"end": 10}});
    let job = other
        .create_job(&with(script("echo {}"), items))
        .await
        .unwrap()
        .job_id;
    let (shared, worker) = fleet.played_worker("shared", "command").await;
    let chunk = next_chunk(&shared, &worker).await.chunk_id;
    assert!(bound.assign_chunk(&own_id, 0.0).await.unwrap().is_none());
    let of_job = format!("/api/assign_chunk/{job}?worker_id={own_id}");
    assert_eq!(
        refusal(bound.get::<Value>(&of_job).await).code,
        Code::NotFound
    );

    let body = json!({"worker_id": worker, "chunk_id": chunk, "capacity": {"cpus": 1}});
    let requests = [
        (Method::POST, "sync_worker".to_owned()),
        (Method::POST, "heartbeat".into()),
        (Method::POST, "submit_chunk".into()),
        (Method::POST, "deregister_worker".into()),
        (Method::GET, format!("assign_chunk?worker_id={worker}")),
        (
            Method::GET,
            format!("assign_chunk/{job}?worker_id={worker}"),
        ),
        (
            Method::GET,
            format!("chunks/{chunk}/upstream?worker_id={worker}"),
        ),
        (
            Method::GET,
            format!("chunks/{chunk}/uploads/any?worker_id={worker}"),
        ),
        (
            Method::POST,
            format!("chunks/{chunk}/uploads?worker_id={worker}"),
        ),
        (
            Method::POST,
            format!("chunks/{chunk}/assets/files?worker_id={worker}"),
        ),
    ];
    for (method, route) in requests {
        let path = format!("/api/{route}");
        let answer = bound.send(method, &path, |request| request.json(&body));
        assert_eq!(refusal(answer.await).code, Code::UnknownWorker, "{route}");
    }
}

#[tokio::test]
async fn a_later_user_of_a_deleted_users_name_is_not_served() {
    let fleet = fleet(&[]).await;
    for name in ["a", "b"] {
        fleet.user(json!({"name": name})).await;
    }
    let only_a = fleet.client(bound_token(&fleet, "a"));
    let both = fleet.client(bound_token(&fleet, "a,b"));
    let earlier = both.register_worker(&registration(&[])).await.unwrap();
    fleet.admin.delete("/api/users/a").await.unwrap();
    let successor = fleet.user(json!({"name": "a"})).await;
    successor.create_job(&script("true")).await.unwrap();

    let problem = refusal(only_a.register_worker(&registration(&[])).await);
    assert_eq!(problem.code, Code::Unauthorized);
    let problem = refusal(both.assign_chunk(&earlier.worker_id, 0.0).await);
    assert_eq!(problem.code, Code::UnknownWorker);
    let later = both.register_worker(&registration(&[])).await.unwrap();
    assert!(
        both.assign_chunk(&later.worker_id, 0.0)
            .await
            .unwrap()
            .is_none()
    );
}

#[tokio::test]
async fn a_token_cannot_be_bound_to_nobody_or_to_an_unknown_user() {
    let fleet = fleet(&[]).await;
    for (users, cause) in [(json!([]), "is empty"), (json!(["x"]), "no user x")] {
        let body = json!({"name": "laptop", "users": users});
        let problem = refusal(fleet.admin.post::<Value>("/api/tokens", &body).await);
        assert_has(problem.detail, cause);
    }
}
