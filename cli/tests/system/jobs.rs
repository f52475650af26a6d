//! A job's life.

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
    assert_eq!(first.unwrap() + second.unwrap(), 201 + 200);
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
    until("its chunks end", async || {
        fleet
            .chunks(&job)
            .await
            .iter()
            .all(|it| it.outcome != Outcome::Running)
            .then_some(())
    })
    .await;
    let paused = fleet.status(&job).await.job;
    assert_eq!(
        (paused.status, paused.waiting_reason.as_deref()),
        (Status::Paused, Some("it is paused"))
    );
    fleet.run(pi(1e6)).await;
    assert_eq!(fleet.status(&job).await.job.items_done, paused.items_done);

    printed(&mut fleet.paceline(&["resume", job.as_str()]));
    fleet
        .until_job(&job, "it goes on", |it| {
            it.job.items_done > paused.items_done
        })
        .await;
    let canceled = fleet.admin.act_on_job(&job, "cancel").await.unwrap().job;
    assert_eq!(canceled.status, Status::Canceled);
    assert_eq!(run(&mut fleet.paceline(&["wait", job.as_str()])).code, 1);
    assert_eq!(
        refusal(fleet.admin.act_on_job(&job, "pause").await).code,
        Code::Conflict
    );
    assert!(
        fleet
            .admin
            .act_on_job(&job, "retry")
            .await
            .unwrap()
            .job
            .items_done
            >= canceled.items_done
    );
    fleet
        .until_job(&job, "it goes on", |it| {
            it.job.items_done > canceled.items_done
        })
        .await;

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
    waiting_reason(&fleet, &job, "min_workers is 2").await;
    let before = paceline_protocol::Time::now();
    let _second = fleet.worker("b", &[]).await;
    assert!(fleet.finished(&job).await.job.started_at.unwrap() > before);
}

#[tokio::test]
async fn a_job_that_finishes_nothing_for_long_says_so() {
    let fleet = fleet(&["--stall-seconds", "0.2"]).await;
    let job = fleet.submit(script("sleep 600")).await;
    waiting_reason(&fleet, &job, "no worker is connected").await;
    let _worker = fleet.worker("w", COMMANDS).await;
    waiting_reason(&fleet, &job, "has finished no item").await;
}

#[tokio::test]
async fn an_ended_job_is_removed_after_its_retention_and_a_waiting_one_is_not() {
    let fleet = fleet(&["--retention-seconds", "0.5"]).await;
    let (waiting, ended) = (fleet.submit(pi(1.0)).await, fleet.submit(pi(1.0)).await);
    fleet.admin.act_on_job(&ended, "cancel").await.unwrap();
    until("it is gone", async || {
        fleet.admin.job_status(&ended, 0.0).await.err()
    })
    .await;
    assert_eq!(fleet.status(&waiting).await.job.status, Status::Queued);
    let counts = &fleet.admin.get::<Value>("/api/stats").await.unwrap()["jobs"];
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
    fleet
        .admin
        .act_on_job(&"j3".parse().unwrap(), "cancel")
        .await
        .unwrap();
    let ids = |page: &Page<JobSummary>| {
        page.items
            .iter()
            .map(|job| job.job_id.to_string())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let first = fleet
        .admin
        .get("/api/jobs?status=queued&limit=2")
        .await
        .unwrap();
    assert_eq!(ids(&first), "j4 j2");
    let second = fleet
        .admin
        .get(&format!(
            "/api/jobs?status=queued&limit=2&cursor={}",
            first.next.unwrap()
        ))
        .await
        .unwrap();
    assert_eq!((ids(&second).as_str(), second.next), ("j1 j0", None));
}

#[tokio::test]
async fn a_running_image_has_the_rows_that_are_done() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", &[]).await;
    let image = json!({"task_type": "mandelbrot", "width": 64, "height": 4000, "max_iterations": 1e7, "y_min": -0.1});
    let job = fleet
        .submit(with(image, json!({"target_chunk_seconds": 0.05})))
        .await;
    fleet
        .until_job(&job, "a row is done", |it| it.job.items_done > 0)
        .await;
    let so_far = pixels(&fleet.output(&job, &[]).await);
    let row = so_far.len() / 4000;
    let opacities = |row: &[u8]| row.chunks(4).map(|pixel| pixel[3]).collect::<Vec<_>>();
    assert_eq!(
        (
            opacities(&so_far[..row]),
            opacities(&so_far[so_far.len() - row..])
        ),
        (vec![255; 64], vec![0; 64])
    );
}

#[tokio::test]
async fn more_jobs_than_are_kept_in_memory_all_run() {
    let fleet = fleet(&[]).await;
    let waiting = with(pi(1.0), json!({"labels": ["never"]}));
    fleet
        .admin
        .post::<Value>("/api/pipelines", &json!({"jobs": vec![waiting; 5000]}))
        .await
        .unwrap();
    let _worker = fleet.worker("w", COMMANDS).await;
    assert_eq!(fleet.run(pi(1000.0)).await.result["points"], 1000);
    assert_eq!(
        fleet
            .run(with(script("echo {}"), json!({"items": ["a"]})))
            .await
            .result["output"],
        "a\n"
    );
}

#[tokio::test]
async fn events_tell_of_the_jobs_that_change() {
    let fleet = fleet(&[]).await;
    let (team, unchanged) = (
        fleet.user(json!({"name": "team"})).await,
        fleet.submit(pi(1.0)).await,
    );
    let mut events = team
        .send(Method::GET, "/api/events", |request| request)
        .await
        .unwrap();
    let (foreign, own) = (
        fleet.submit(pi(1.0)).await,
        team.create_job(&pi(1.0)).await.unwrap().job_id,
    );
    let mut text = String::new();
    while !text.contains(own.as_str()) {
        text += str::from_utf8(&events.chunk().await.unwrap().unwrap()).unwrap();
    }
    assert!(
        text.starts_with("event: stats")
            && !text.contains(foreign.as_str())
            && !text.contains(unchanged.as_str())
    );
    team.post::<Value>("/api/users/team/rotate_token", &())
        .await
        .unwrap();
    while events.chunk().await.unwrap().is_some() {}
}
