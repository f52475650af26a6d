//! The field `user`, by which the admin creates work that is wholly another user's.

use paceline_protocol::UploadId;

use crate::support::*;

fn for_ann(body: Value) -> Value {
    with(body, json!({"user": "ann"}))
}

/// A job that prints this upload.
fn reading(upload: &UploadId) -> Value {
    with(
        script("cat f"),
        json!({"files": {"f": {"upload_id": upload}}}),
    )
}

/// Sends a JSON string as a file, so that `get` can read it back.
async fn upload(client: &Client, text: &str) -> UploadId {
    let uploaded = post(client, "/api/uploads", &text).await;
    serde_json::from_value(uploaded["upload_id"].clone()).unwrap()
}

async fn refusal_of(client: &Client, path: &str, body: Value) -> Problem {
    refusal(client.post::<Value>(path, &body).await)
}

#[tokio::test]
async fn the_job_is_the_users_and_counts_against_their_cap() {
    let fleet = fleet(&[]).await;
    let ann = fleet
        .user(json!({"name": "ann", "max_queued_jobs": 1}))
        .await;
    let bob = fleet.user(json!({"name": "bob"})).await;
    let job = with(pi(10.0), json!({"job_id": "j"}));
    let created = post(&fleet.admin, "/api/jobs", &for_ann(job.clone())).await;
    assert_eq!(get(&ann, "/api/jobs/j").await["user"], "ann");
    assert_eq!(
        refusal(bob.get::<Value>("/api/jobs/j").await).code,
        Code::NotFound
    );

    let repeated = post(&fleet.admin, "/api/jobs", &for_ann(job.clone())).await;
    assert_eq!(repeated["created_at"], created["created_at"]);
    for other in [job.clone(), with(job, json!({"user": "bob"}))] {
        assert_eq!(
            refusal_of(&fleet.admin, "/api/jobs", other).await.code,
            Code::Conflict
        );
    }
    let impatient = fleet.client(fleet.scheduler.token("admin"));
    let over_cap = refusal_of(&impatient, "/api/jobs", for_ann(pi(10.0))).await;
    assert_eq!(over_cap.field.unwrap(), "max_queued_jobs");
}

#[tokio::test]
async fn only_the_admin_may_name_a_user_and_only_one_who_exists() {
    let fleet = fleet(&[]).await;
    let bob = fleet.user(json!({"name": "bob"})).await;
    for name in ["ann", "admin"] {
        let named = |body| with(body, json!({"user": name}));
        let job = named(pi(1.0));
        let requests = [
            ("/api/jobs", job.clone()),
            ("/api/pipelines", json!({"jobs": [job]})),
            ("/api/pipelines", named(json!({"jobs": [pi(1.0)]}))),
            ("/api/schedules", json!({"cron": "@yearly", "job": job})),
            (
                "/api/schedules",
                json!({"cron": "@yearly", "pipeline": {"jobs": [job]}}),
            ),
            (
                "/api/schedules",
                named(json!({"cron": "@yearly", "job": pi(1.0)})),
            ),
        ];
        for (path, body) in requests {
            let refused = refusal_of(&bob, path, body.clone()).await;
            assert_eq!(refused.code, Code::Forbidden, "{body}");
            if name == "ann" {
                let refused = refusal_of(&fleet.admin, path, body).await;
                assert_has(refused.detail, "user: there is no user ann");
            }
        }
    }
}

#[tokio::test]
async fn the_user_gets_the_admins_uploads_that_the_job_names_and_no_others() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let ann = fleet.user(json!({"name": "ann"})).await;
    let bob = fleet.user(json!({"name": "bob"})).await;
    let given = upload(&fleet.admin, "given").await;
    let kept_back = upload(&fleet.admin, "kept back").await;
    let of_bob = upload(&bob, "bob's").await;

    let job = fleet.run(for_ann(reading(&given))).await.job.job_id;
    let again = ann.create_job(&json!({"like": job})).await.unwrap().job_id;
    fleet.finished(&again).await;
    assert_eq!(fleet.output(&again, &[]).await, b"\"given\"");
    assert_eq!(get(&ann, &format!("/api/uploads/{given}")).await, "given");

    for (client, id) in [(&ann, &kept_back), (&ann, &of_bob), (&bob, &given)] {
        let read = client.get::<Value>(&format!("/api/uploads/{id}")).await;
        assert_eq!(refusal(read).code, Code::NotFound);
        assert_has(
            refusal_of(client, "/api/jobs", reading(id)).await.detail,
            "there is no upload",
        );
    }
    let refused = refusal_of(&fleet.admin, "/api/jobs", for_ann(reading(&of_bob))).await;
    assert_has(refused.detail, "there is no upload");
}

#[tokio::test]
async fn items_that_the_admin_adds_later_may_bring_the_admins_uploads() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    fleet.user(json!({"name": "ann"})).await;
    let bob = fleet.user(json!({"name": "bob"})).await;
    let open = with(script("cat {}"), json!({"open": true, "transfer": true}));
    let job = fleet.submit(for_ann(open)).await;
    let path = format!("/api/jobs/{job}/items");
    let items = |id| json!({"items": ["f"], "files": {"f": {"upload_id": id}}});

    let refused = refusal_of(&fleet.admin, &path, items(upload(&bob, "bob's").await)).await;
    assert_has(refused.detail, "there is no upload");
    post(
        &fleet.admin,
        &path,
        &items(upload(&fleet.admin, "late").await),
    )
    .await;
    post(&fleet.admin, &format!("/api/jobs/{job}/close"), &()).await;
    fleet.finished(&job).await;
    assert_eq!(fleet.output(&job, &[]).await, b"\"late\"");
}

#[tokio::test]
async fn the_job_may_name_only_the_users_own_jobs() {
    let fleet = fleet(&[]).await;
    fleet.user(json!({"name": "ann"})).await;
    let of_admin = fleet.submit(script("true")).await;
    let of_ann = fleet.submit(for_ann(script("true"))).await;
    let naming = |id: &JobId| {
        [
            json!({"like": id}),
            with(pi(1.0), json!({"depends_on": [id]})),
            with(script("echo {}"), json!({"items_from": id})),
        ]
    };
    for body in naming(&of_admin) {
        let refused = refusal_of(&fleet.admin, "/api/jobs", for_ann(body)).await;
        assert_has(
            refused.detail,
            &format!("there is no job {of_admin} that is ann's"),
        );
    }
    for body in naming(&of_ann) {
        post(&fleet.admin, "/api/jobs", &for_ann(body)).await;
    }
}

#[tokio::test]
async fn a_pipeline_is_wholly_one_users() {
    let fleet = fleet(&[]).await;
    let ann = fleet.user(json!({"name": "ann"})).await;
    let named = for_ann(pi(1.0));
    for body in [
        json!({"jobs": [named, named]}),
        for_ann(json!({"jobs": [named, pi(1.0)]})),
    ] {
        let created = post(&fleet.admin, "/api/pipelines", &body).await;
        let id = created["pipeline_id"].as_str().unwrap();
        let pipeline = get(&ann, &format!("/api/pipelines/{id}")).await;
        assert_eq!(pipeline["jobs"][1]["user"], "ann");
    }
    for other in [pi(1.0), with(pi(1.0), json!({"user": "admin"}))] {
        let refused = refusal_of(
            &fleet.admin,
            "/api/pipelines",
            json!({"jobs": [named, other]}),
        )
        .await;
        assert_eq!(refused.field.unwrap(), "jobs[1].user");
    }
}

#[tokio::test]
async fn a_schedule_for_a_user_runs_as_theirs_with_the_admins_uploads() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let ann = fleet.user(json!({"name": "ann"})).await;
    let job = for_ann(reading(&upload(&fleet.admin, "given").await));
    let schedule = json!({"schedule_id": "s", "cron": "* * * * * *", "job": job});
    for _ in 0..2 {
        assert_eq!(
            post(&fleet.admin, "/api/schedules", &schedule).await["user"],
            "ann"
        );
    }
    until_true("a run has finished", async || {
        get(&ann, "/api/jobs?status=finished").await["items"] != json!([])
    })
    .await;

    let path = "/api/schedules/s";
    let same_work = json!({"job": get(&ann, path).await["job"]});
    ann.call::<Value>(Method::PATCH, path, &same_work)
        .await
        .unwrap();
    let other_user = json!({"user": "admin"});
    let changed = fleet.admin.call::<Value>(Method::PATCH, path, &other_user);
    assert_has(refusal(changed.await).detail, "cannot be changed");
}

#[tokio::test]
async fn the_command_line_sends_files_for_a_user() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let ann = fleet.user(json!({"name": "ann"})).await;
    std::fs::write(fleet.path("item"), vec![b'x'; 200_000]).unwrap();
    let line = "run command --user ann --job-id j --transfer --item item -- wc -c {}";
    let mut command = fleet.paceline(&words(line));
    assert_has(printed(command.current_dir(fleet.path(""))), "200000");
    assert_eq!(get(&ann, "/api/jobs/j").await["status"], "finished");
}
