//! Bodies and queries that are wrong, or only unusual.

use crate::support::*;

/// Sends these bytes to `create_job`, and gives the HTTP status of a success.
async fn create_job(fleet: &Fleet, body: Vec<u8>) -> paceline_client::Result<u16> {
    let reply = fleet
        .admin
        .send(Method::POST, "/api/create_job", |request| {
            request.body(body.clone())
        })
        .await;
    reply.map(|reply| reply.status().as_u16())
}

#[tokio::test]
async fn a_bad_job_is_refused_with_its_cause() {
    let fleet = fleet(&[]).await;
    let cases = [
        (r#"{"points": 0}"#, 422, "points: must be from 1"),
        (r#"{"points": -1}"#, 422, "negative"),
        (r#"{"points": 1.5}"#, 422, "whole number"),
        (r#"{"points": 1e16}"#, 422, "points"),
        (r#"{"points": 1e999}"#, 400, "out of range"),
        (r#"{"points": "many"}"#, 422, "points"),
        (r#"{"pionts": 10}"#, 422, "did you mean `points`"),
        (
            r#"{"points": 10, "priorty": 2}"#,
            422,
            "did you mean `priority`",
        ),
        (r#"{"tasktype": "walk"}"#, 422, "did you mean `task_type`"),
        (
            r#"{"task_type": "mandlebrot"}"#,
            422,
            "did you mean `mandelbrot`",
        ),
        (r#"{"task_type": "mandelbrot", "width": 1e9}"#, 422, "width"),
        (r#"{"points": 1, "priority": 7}"#, 422, "priority"),
        (
            r#"{"points": 1, "target_chunk_seconds": 0}"#,
            422,
            "target_chunk_seconds",
        ),
        (r#"{"points": 1, "job_id": "../x"}"#, 422, "job_id"),
        (r#"{"points": 1, "name": "a\u0000b"}"#, 422, "name"),
        (
            r#"{"points": 1, "execute_after": "2027-01-01T09:00:00"}"#,
            422,
            "no offset",
        ),
        (
            r#"{"points": 1, "depends_on": ["nobody"]}"#,
            422,
            "there is no job nobody",
        ),
        (
            r#"{"points": 1, "job_id": "me", "depends_on": ["me"]}"#,
            422,
            "itself",
        ),
        (
            r#"{"task_type": "command", "command": ["sleep", 1]}"#,
            422,
            r#"such as ["sleep", "1"]"#,
        ),
        ("{}", 422, "task_type"),
        ("[1]", 422, "object"),
        (r#"{"points": 1"#, 400, "not JSON"),
        ("", 400, "empty"),
    ];
    for (body, status, cause) in cases {
        let problem = refusal(create_job(&fleet, body.into()).await);
        assert_eq!(problem.status, status, "{body}");
        assert_has(problem.detail, cause);
    }
    assert_eq!(
        refusal(create_job(&fleet, "[".repeat(100_000).into()).await).status,
        400
    );
    assert_eq!(
        refusal(create_job(&fleet, vec![b' '; 33 << 20]).await).code,
        Code::TooLarge
    );
    assert_eq!(get(&fleet.admin, "/api/jobs").await["items"], json!([]));
}

#[tokio::test]
async fn a_body_as_powershell_saves_it_works() {
    let fleet = fleet(&[]).await;
    let text = "\u{feff}{\"task_type\": \"calculate_pi\", \"points\": 1e3, \"name\": \"café\"}\r\n";
    for body in [
        text.into(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ] {
        assert_eq!(create_job(&fleet, body).await.unwrap(), 201);
    }
    let listed = printed(&mut fleet.paceline(&["jobs"]));
    assert_eq!(listed.matches("café").count(), 2);
}

#[tokio::test]
async fn a_misspelt_parameter_is_refused_with_the_nearest_name() {
    let fleet = fleet(&[]).await;
    let job = fleet.submit(script("true")).await;
    let cases = [
        (
            Method::GET,
            "/api/jobs?limit=1&stauts=failed".into(),
            "status",
        ),
        (Method::PUT, "/api/xcom/key?ttl=5".into(), "ttl_seconds"),
        (
            Method::GET,
            format!("/api/jobs/{job}/output?folow=true"),
            "follow",
        ),
    ];
    for (method, path, meant) in cases {
        let problem = refusal(fleet.admin.call::<Value>(method, &path, &1).await);
        assert_has(
            problem.detail,
            &format!("unknown parameter; did you mean `{meant}`"),
        );
    }
}

#[tokio::test]
async fn every_error_is_a_problem_document() {
    let fleet = fleet(&[]).await;
    let job = fleet.submit(pi(1.0)).await;
    let cases = [
        ("/api/nothing".into(), 404),
        ("/api/create_job".into(), 405),
        ("/api/jobs/%ff".into(), 404),
        ("/api/jobs?limit=1001".into(), 422),
        ("/api/jobs?status=done".into(), 422),
        ("/api/jobs?cursor=x".into(), 422),
        (format!("/api/job_status/{job}?wait=nan"), 422),
        (format!("/api/jobs/{job}/output?format=png"), 422),
    ];
    for (path, status) in cases {
        let request = https(&fleet).get(format!("{}{path}", fleet.urls));
        let reply = request
            .bearer_auth(fleet.scheduler.token("admin").expose())
            .send()
            .await
            .unwrap();
        assert_eq!(
            reply.headers()["content-type"],
            "application/problem+json",
            "{path}"
        );
        assert_eq!(
            reply.json::<Problem>().await.unwrap().status,
            status,
            "{path}"
        );
    }
}
