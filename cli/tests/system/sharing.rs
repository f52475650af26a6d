//! Several users on one fleet. The simulator checks the shares, and these check that the settings reach it.

use crate::support::*;

/// Plays a worker that finishes one item of each chunk, and gives the jobs of up to `count` chunks in order.
async fn turns(client: &Client, worker: Value, count: usize) -> String {
    let worker = with(
        json!({"name": "w", "slots": 1, "task_types": ["pi"]}),
        worker,
    );
    let registration = serde_json::from_value(worker).unwrap();
    let registered = client.register_worker(&registration).await.unwrap();
    let worker_id = registered.worker_id;
    let mut jobs = Vec::new();
    while jobs.len() < count
        && let Some(chunk) = client.assign_chunk(&worker_id, 0.0).await.unwrap()
    {
        let done = json!({"worker_id": worker_id, "chunk_id": chunk.chunk_id, "done": 1, "result": {"inside": 1}});
        post(client, "/api/submit_chunk", &done).await;
        jobs.push(chunk.job_id.to_string());
    }
    jobs.join(" ")
}

#[tokio::test]
async fn critical_jobs_go_first_in_order_then_higher_levels_then_equals_in_turn() {
    let fleet = fleet(&[]).await;
    for (id, priority) in [
        ("low", json!(2)),
        ("a", json!("normal")),
        ("b", json!(3)),
        ("x", json!("critical")),
        ("y", json!(6)),
    ] {
        fleet
            .submit(with(pi(2.0), json!({"job_id": id, "priority": priority})))
            .await;
    }
    assert_eq!(
        turns(&fleet.admin, json!({}), 99).await,
        "x x y y a b a b low low"
    );
}

#[tokio::test]
async fn a_worker_serves_its_users_in_turn_and_then_its_steal_targets_and_nobody_else() {
    let fleet = fleet(&[]).await;
    for name in ["nobody", "target", "a", "b"] {
        let user = fleet.user(json!({"name": name})).await;
        let job = with(pi(2.0), json!({"job_id": name}));
        user.create_job(&job).await.unwrap();
    }
    let worker = json!({"assigned_users": ["a", "b"], "steal_targets": ["target"]});
    assert_eq!(
        turns(&fleet.admin, worker, 99).await,
        "a b a b target target"
    );
    until_waiting_for(&fleet, &job_id("nobody"), "no able worker serves nobody").await;
}

#[tokio::test]
async fn a_newcomers_job_runs_while_another_user_fills_the_fleet() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let urgent = json!({"priority": "critical", "target_chunk_seconds": 0.1});
    let endless = fleet.submit(with(pi(1e15), urgent)).await;
    assert!(until_running_on(&fleet, &endless, "w").await);
    let newcomer = fleet.user(json!({"name": "newcomer"})).await;
    let created = newcomer.create_job(&pi(1e6)).await.unwrap();
    fleet.finished(&created.job_id).await;
    assert_has(printed(&mut fleet.paceline(&["top"])), "newcomer");
}

#[tokio::test]
async fn caps_hold_and_are_named() {
    let fleet = fleet(&[]).await;
    let _worker = fleet
        .worker("w", &["--allow-commands", "--slots", "3"])
        .await;
    let team = fleet
        .user(json!({"name": "team", "max_slots": 1, "max_queued_jobs": 2}))
        .await;
    team.create_job(&script("sleep 600")).await.unwrap();
    let second = team.create_job(&script("true")).await.unwrap().job_id;
    until_waiting_for(&fleet, &second, "max_slots is 1").await;
    let problem = refusal(team.create_job(&script("true")).await);
    assert_eq!(problem.status, 429);
    assert_has(problem.detail, "max_queued_jobs is 2");
    printed(&mut fleet.paceline(&["user", "change", "team", "--max-slots", "0"]));
    fleet.finished(&second).await;
}

#[tokio::test]
async fn a_job_names_the_label_or_the_permission_that_no_worker_has() {
    let fleet = fleet(&[]).await;
    let _plain = fleet.worker("plain", &[]).await;
    let labelled = fleet
        .submit(with(pi(1.0), json!({"labels": ["gpu"]})))
        .await;
    let command = fleet.submit(script("true")).await;
    until_waiting_for(&fleet, &labelled, "--label gpu").await;
    until_waiting_for(&fleet, &command, "--allow-commands").await;
    let _able = fleet
        .worker("able", &["--label", "gpu", "--allow-commands"])
        .await;
    for job in [labelled, command] {
        fleet.finished(&job).await;
        assert_eq!(fleet.chunks(&job).await[0].worker_name, "able");
    }
}
