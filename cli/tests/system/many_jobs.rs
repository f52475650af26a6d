//! Creating and reading many jobs in one request.

use crate::support::*;

fn job(id: &str) -> Value {
    with(pi(10.0), json!({"job_id": id}))
}

/// For each entry of a reply: its job's status, its problem's code, or null.
fn outline(reply: &Value) -> Value {
    let entries = reply["jobs"].as_array().unwrap().iter();
    let word = |entry: &Value| match entry.get("problem") {
        Some(problem) => problem["code"].clone(),
        None => entry["job"]["status"].clone(),
    };
    entries.map(word).collect()
}

#[tokio::test]
async fn each_job_is_accepted_or_refused_by_itself_and_the_accepted_are_durable() {
    let mut fleet = fleet(&[]).await;
    let ann = fleet
        .user(json!({"name": "ann", "max_queued_jobs": 3}))
        .await;
    ann.create_job(&job("old")).await.unwrap();
    let missing_file = json!({"files": {"f": {"upload_id": "none"}}});
    let cases = [
        (job("a"), "queued"),
        (json!({"points": -1}), "invalid_input"),
        (json!("no job"), "invalid_input"),
        (job("a"), "queued"),
        (with(job("a"), json!({"name": "other"})), "conflict"),
        (job("old"), "queued"),
        (
            with(job("x"), json!({"depends_on": ["none"]})),
            "invalid_input",
        ),
        (with(script("true"), missing_file), "invalid_input"),
        (with(job("x"), json!({"user": "admin"})), "forbidden"),
        (with(job("b"), json!({"depends_on": ["old"]})), "deferred"),
        (job("c"), "too_many_requests"),
    ];
    let (bodies, expected): (Vec<_>, Vec<_>) = cases.into_iter().unzip();
    let reply = post(&ann, "/api/create_jobs", &json!({"jobs": bodies})).await;
    assert_eq!(outline(&reply), json!(expected));

    fleet.scheduler.restart().await;
    let listed = get(&fleet.admin, "/api/jobs").await;
    let ids = listed["items"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| &it["job_id"]);
    assert_eq!(ids.collect::<Vec<_>>(), ["b", "a", "old"]);
}

#[tokio::test]
async fn requests_that_race_with_the_same_ids_create_each_job_once() {
    let fleet = fleet(&[]).await;
    let mut jobs: Vec<_> = (0..100).map(|number| job(&format!("j{number}"))).collect();
    let forward = json!({"jobs": jobs});
    jobs.reverse();
    let backward = json!({"jobs": jobs});
    let create = |body| post(&fleet.admin, "/api/create_jobs", body);
    let (first, second) = tokio::join!(create(&forward), create(&backward));
    assert_eq!(outline(&first), json!(vec!["queued"; 100]));
    for number in 0..100 {
        assert_eq!(first["jobs"][number], second["jobs"][99 - number]);
    }
}

#[tokio::test]
async fn a_wait_gives_the_jobs_that_have_ended_and_all_of_them_once_it_is_over() {
    let fleet = fleet(&[]).await;
    fleet
        .submit(with(job("held"), json!({"labels": ["none"]})))
        .await;
    fleet.submit(job("quick")).await;
    let both = json!({"job_ids": ["held", "quick"]});
    let timed_out = post(&fleet.admin, "/api/job_statuses?wait=0.01", &both).await;
    assert_eq!(outline(&timed_out), json!(["queued", "queued"]));

    let waiting = post(&fleet.admin, "/api/job_statuses?wait=60", &both);
    let (reply, _worker) = tokio::join!(waiting, fleet.worker("w", &[]));
    assert_eq!(outline(&reply), json!([null, "finished"]));
    assert_eq!(
        reply["jobs"][1]["job"],
        get(&fleet.admin, "/api/jobs/quick").await
    );
}

#[tokio::test]
async fn only_the_callers_own_finished_jobs_are_read_ahead() {
    let fleet = fleet(&[]).await;
    let ann = fleet.user(json!({"name": "ann"})).await;
    fleet
        .submit(with(job("held"), json!({"labels": ["none"]})))
        .await;
    act(&fleet, &fleet.submit(job("canceled")).await, "cancel").await;
    let _worker = fleet.worker("w", &[]).await;
    fleet.run(job("done")).await;
    let ids = ["held", "canceled", "done", "none"];
    let body = json!({"job_ids": ids, "if_finished": ids});

    let reply = post(&fleet.admin, "/api/job_statuses", &body).await;
    assert_eq!(
        outline(&reply),
        json!(["queued", "canceled", "finished", "not_found"])
    );
    assert_eq!(reply["finished"], json!([reply["jobs"][2]["job"]]));
    let reply = post(&ann, "/api/job_statuses?wait=60", &body).await;
    assert_eq!(outline(&reply), json!(vec!["not_found"; 4]));
    assert_eq!(reply["finished"], json!([]));
}

#[tokio::test]
async fn a_list_may_be_empty_but_not_too_long() {
    let fleet = fleet(&[]).await;
    for (path, field) in [
        ("/api/create_jobs", "jobs"),
        ("/api/job_statuses?wait=60", "job_ids"),
    ] {
        let empty = json!({field: []});
        let reply = before_deadline(post(&fleet.admin, path, &empty)).await;
        assert_eq!(reply["jobs"], json!([]));
        let too_long = json!({field: vec!["j"; 257]});
        let refused = refusal(fleet.admin.post::<Value>(path, &too_long).await);
        assert_has(refused.detail, "the most is 256");
    }
}
