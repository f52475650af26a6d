//! A job's life: creating, pausing, canceling, listing and removing it.

use paceline_protocol::{JobSummary, Page};

use crate::support::*;

#[tokio::test]
async fn the_same_id_and_body_give_the_same_job_and_another_body_a_conflict() {
    let fleet = fleet(&[]).await;
    let post = async |body: &'static str| {
        fleet
            .admin
            .send(Method::POST, "/api/jobs", |request| request.body(body))
            .await
            .map(|reply| reply.status().as_u16())
    };
    let (first, second) = tokio::join!(
        post(r#"{"job_id": "a", "points": 1e3}"#),
        post(r#"{"points": 1000, "job_id": "a"}"#)
    );
    let mut statuses = [first.unwrap(), second.unwrap()];
    statuses.sort();
    assert_eq!(statuses, [200, 201]);
    assert_eq!(
        refusal(post(r#"{"job_id": "a", "points": 1001}"#).await).code,
        Code::Conflict
    );
}

#[tokio::test]
async fn a_job_can_be_paused_resumed_canceled_and_retried_without_losing_its_work() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let job = fleet
        .submit(with(pi(1e15), json!({"target_chunk_seconds": 0.05})))
        .await;
    let running = fleet
        .until_job(&job, "it has an estimate", |it| {
            it.job.items_done > 0 && it.job.eta_seconds.is_some()
        })
        .await;
    assert!(running.partial_result["estimate"].is_f64() && running.result.is_null());

    printed(&mut fleet.paceline(&["pause", job.as_str()]));
    until_true("its chunks end", async || {
        let chunks = fleet.chunks(&job).await;
        chunks.iter().all(|it| it.outcome != Outcome::Running)
    })
    .await;
    let paused = fleet.status(&job).await.job;
    assert_eq!(paused.status, Status::Paused);
    assert_eq!(paused.waiting_reason.as_deref(), Some("it is paused"));
    fleet.run(pi(1e6)).await;
    assert_eq!(fleet.status(&job).await.job.items_done, paused.items_done);

    printed(&mut fleet.paceline(&["resume", job.as_str()]));
    until_more_done(&fleet, &job, paused.items_done).await;
    let canceled = act(&fleet, &job, "cancel").await.job;
    assert_eq!(canceled.status, Status::Canceled);
    assert_eq!(run(&mut fleet.paceline(&["wait", job.as_str()])).code, 1);
    assert_eq!(
        refusal(fleet.admin.act_on_job(&job, "pause").await).code,
        Code::Conflict
    );
    let retried = act(&fleet, &job, "retry").await.job;
    assert!(retried.items_done >= canceled.items_done);
    until_more_done(&fleet, &job, canceled.items_done).await;

    printed(&mut fleet.paceline(&["delete", job.as_str()]));
    assert_eq!(
        refusal(fleet.admin.job_status(&job, 0.0).await).code,
        Code::NotFound
    );
}

#[tokio::test]
async fn a_job_is_held_for_its_min_workers_and_its_clock_starts_then() {
    let fleet = fleet(&[]).await;
    let _first = fleet.worker("a", &[]).await;
    let job = fleet.submit(with(pi(1e6), json!({"min_workers": 2}))).await;
    until_waiting_for(&fleet, &job, "min_workers is 2").await;
    let before = paceline_protocol::Time::now();
    let _second = fleet.worker("b", &[]).await;
    assert!(fleet.finished(&job).await.job.started_at.unwrap() > before);
}

#[tokio::test]
async fn a_job_that_finishes_nothing_for_long_says_so() {
    let fleet = fleet(&["--stall-seconds", "0.2"]).await;
    let job = fleet.submit(script("sleep 600")).await;
    until_waiting_for(&fleet, &job, "no worker is connected").await;
    let _worker = fleet.worker("w", COMMANDS).await;
    until_waiting_for(&fleet, &job, "has finished no item").await;
}

#[tokio::test]
async fn an_ended_job_is_removed_after_its_retention_and_a_waiting_one_is_not() {
    let fleet = fleet(&["--retention-seconds", "0.5"]).await;
    let waiting = fleet.submit(pi(1.0)).await;
    let ended = fleet.submit(pi(1.0)).await;
    act(&fleet, &ended, "cancel").await;
    until("it is gone", async || {
        fleet.admin.job_status(&ended, 0.0).await.err()
    })
    .await;
    assert_eq!(fleet.status(&waiting).await.job.status, Status::Queued);
    let counts = &get(&fleet.admin, "/api/stats").await["jobs"];
    assert_eq!(json!([counts["queued"], counts["canceled"]]), json!([1, 0]));
}

#[tokio::test]
async fn lists_come_in_pages_newest_first() {
    let fleet = fleet(&[]).await;
    for number in 0..5 {
        fleet
            .submit(with(pi(1.0), json!({"job_id": format!("j{number}")})))
            .await;
    }
    act(&fleet, &job_id("j3"), "cancel").await;
    let ids = |page: &Page<JobSummary>| {
        let ids: Vec<_> = page.items.iter().map(|job| job.job_id.as_str()).collect();
        ids.join(" ")
    };
    let path = "/api/jobs?status=queued&limit=2";
    let first = fleet.admin.get(path).await.unwrap();
    assert_eq!(ids(&first), "j4 j2");
    let next_path = format!("{path}&cursor={}", first.next.unwrap());
    let second = fleet.admin.get(&next_path).await.unwrap();
    assert_eq!(ids(&second), "j1 j0");
    assert_eq!(second.next, None);
}

#[tokio::test]
async fn a_running_image_has_the_rows_that_are_done() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let image = json!({"task_type": "mandelbrot", "width": 64, "height": 4000, "max_iterations": 1e7, "y_min": -0.1});
    let job = fleet
        .submit(with(image, json!({"target_chunk_seconds": 0.05})))
        .await;
    until_more_done(&fleet, &job, 0).await;
    let so_far = pixels(&fleet.output(&job, &[]).await);
    let row = so_far.len() / 4000;
    let opacities = |row: &[u8]| row.chunks(4).map(|pixel| pixel[3]).collect::<Vec<_>>();
    assert_eq!(opacities(&so_far[..row]), vec![255; 64]);
    assert_eq!(opacities(&so_far[so_far.len() - row..]), vec![0; 64]);
}

#[tokio::test]
async fn more_jobs_than_are_kept_in_memory_all_run() {
    let fleet = fleet(&[]).await;
    let waiting = with(pi(1.0), json!({"labels": ["never"]}));
    post(
        &fleet.admin,
        "/api/pipelines",
        &json!({"jobs": vec![waiting; 5000]}),
    )
    .await;
    let _worker = fleet.worker("w", COMMANDS).await;
    assert_eq!(fleet.run(pi(1000.0)).await.result["points"], 1000);
    let echo = with(script("echo {}"), json!({"items": ["a"]}));
    assert_eq!(fleet.run(echo).await.result["output"], "a\n");
}

#[tokio::test]
async fn events_tell_of_the_jobs_that_change() {
    let fleet = fleet(&[]).await;
    let team = fleet.user(json!({"name": "team"})).await;
    let unchanged = fleet.submit(pi(1.0)).await;
    let mut events = team
        .send(Method::GET, "/api/events", |request| request)
        .await
        .unwrap();
    let foreign = fleet.submit(pi(1.0)).await;
    let own = team.create_job(&pi(1.0)).await.unwrap().job_id;
    let mut text = String::new();
    while !text.contains(own.as_str()) {
        text += str::from_utf8(&events.chunk().await.unwrap().unwrap()).unwrap();
    }
    assert!(text.starts_with("event: stats"));
    assert!(!text.contains(foreign.as_str()));
    assert!(!text.contains(unchanged.as_str()));

    // The stream breaks off when its token ends, and says why.
    post(&team, "/api/users/team/rotate_token", &()).await;
    while let Ok(bytes) = events.chunk().await {
        text += str::from_utf8(&bytes.expect("a break, and not an end")).unwrap();
    }
    assert_has(&text, "event: error");
    assert_has(&text, "this token has been revoked");
}
