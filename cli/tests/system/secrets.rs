//! No reply, message or log shows a secret.

use paceline_harness::free_port;
use paceline_protocol::JobSummary;

use crate::support::*;

const SECRET: &str = "918273645";

#[track_caller]
fn assert_hidden(text: impl ToString) {
    let text = text.to_string();
    assert!(!text.contains(SECRET), "{text}");
}

#[tokio::test]
async fn a_schedule_hides_its_secrets_and_keeps_them_when_it_is_sent_back() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let secrets = json!({"name": "print", "env": {"KEY": SECRET}, "files": {"key": SECRET}});
    let job = with(script("echo $KEY; cat key"), secrets);
    let repo = format!("https://ann:{SECRET}@127.0.0.1:{}/a.git", free_port());
    let fetch = json!({"name": "fetch", "task_type": "complexity", "repo": repo});
    for (id, work) in [
        ("job", job.clone()),
        ("pipeline", json!({"jobs": [job, fetch]})),
    ] {
        let body = json!({"schedule_id": id, "cron": "@yearly", id: work});
        let shown = post(&fleet.admin, "/api/schedules", &body).await;
        assert_hidden(&shown);
        assert_hidden(printed(
            &mut fleet.paceline(&["schedule", "list", "--json"]),
        ));

        let mut returned = shown[id].clone();
        let elsewhere = json!({"cron": "@yearly", id: returned});
        let problem = refusal(
            fleet
                .admin
                .post::<Value>("/api/schedules", &elsewhere)
                .await,
        );
        assert_has(problem.detail, "give the real value");

        if let Some(Value::Array(jobs)) = returned.get_mut("jobs") {
            jobs.reverse();
        }
        let path = format!("/api/schedules/{id}");
        let change = json!({"cron": "* * * * * *", id: returned});
        assert_hidden(
            fleet
                .admin
                .call::<Value>(Method::PATCH, &path, &change)
                .await
                .unwrap(),
        );
        let run = until("it has run", async || {
            let path = format!("/api/jobs?schedule_id={id}&task_type=command");
            fleet
                .admin
                .list::<JobSummary>(&path, 1)
                .await
                .unwrap()
                .pop()
        })
        .await;
        assert_hidden(fleet.finished(&run.job_id).await.params);
        let output = fleet.output(&run.job_id, &[]).await;
        assert_eq!(output, format!("{SECRET}\n{SECRET}").as_bytes());
    }
    let database = rusqlite::Connection::open(fleet.path("data/paceline.db")).unwrap();
    let sql = "SELECT definition FROM schedules WHERE schedule_id = 'pipeline'";
    let stored: String = database.query_row(sql, [], |row| row.get(0)).unwrap();
    assert_has(stored, &repo);
}

#[tokio::test]
async fn a_job_without_a_name_never_gets_its_neighbours_hidden_values() {
    let fleet = fleet(&[]).await;
    let jobs =
        ["a", "b"].map(|key| with(script(&format!("echo {key}")), json!({"env": {"KEY": key}})));
    let body = json!({"schedule_id": "s", "cron": "@yearly", "pipeline": {"jobs": jobs}});
    let shown = post(&fleet.admin, "/api/schedules", &body).await;
    let first = &shown["pipeline"]["jobs"][0];
    let second = &shown["pipeline"]["jobs"][1];
    let edited = with(second.clone(), json!({"priority": "high"}));
    let send = async |jobs: Value| {
        let change = json!({"pipeline": {"jobs": jobs}});
        let admin = &fleet.admin;
        admin
            .call::<Value>(Method::PATCH, "/api/schedules/s", &change)
            .await
    };
    for moved in [json!([second]), json!([second, first])] {
        assert_has(refusal(send(moved).await).detail, "give the real value");
    }
    send(json!([first, edited])).await.unwrap();
}

#[tokio::test]
async fn a_refusal_does_not_quote_a_secret_of_the_wrong_shape() {
    let fleet = fleet(&[]).await;
    let assignment = format!("KEY={SECRET}");
    let repo = |repo: String| json!({"task_type": "complexity", "repo": repo});
    for job in [
        with(script("true"), json!({"env": assignment})),
        with(script("true"), json!({"env": {&assignment: ""}})),
        with(
            script("true"),
            json!({"env": {"KEY": SECRET.parse::<u64>().unwrap()}}),
        ),
        with(script("true"), json!({"files": SECRET})),
        repo(format!("ftp://ann:{SECRET}@127.0.0.1/a.git")),
        repo(format!("ann:{SECRET}@127.0.0.1/a.git")),
    ] {
        // If one of these were accepted, it would still fetch nothing.
        let job = with(job, json!({"execute_after": "2999-01-01T00:00:00Z"}));
        for (path, body) in [
            ("/api/jobs", job.clone()),
            ("/api/pipelines", json!({"jobs": [job]})),
            ("/api/schedules", json!({"cron": "@yearly", "job": job})),
        ] {
            let problem = refusal(fleet.admin.post::<Value>(path, &body).await);
            assert_eq!(problem.code, Code::InvalidInput);
            assert_hidden(problem.detail);
        }
    }
}

#[tokio::test]
async fn a_failed_fetch_shows_no_secret_of_its_url() {
    let fleet = fleet(&["--log-level", "trace"]).await;
    let host = format!("127.0.0.1:{}", free_port());
    for repo in [
        format!("https://ann:{SECRET}@{host}/a.git"),
        format!("https://{SECRET}@{host}/a.git"),
        format!("https://{host}/a.git?key={SECRET}"),
    ] {
        let job = fleet
            .submit(json!({"task_type": "complexity", "repo": repo}))
            .await;
        let status = json!(fleet.ended(&job).await).to_string();
        assert_has(&status, &format!("cannot fetch https://{host}/a.git"));
        assert_hidden(status);
    }
    assert_hidden(fleet.scheduler.process.log());
}

#[tokio::test]
async fn a_mistaken_command_line_is_not_quoted_with_its_secrets() {
    let fleet = fleet(&[]).await;
    let host = format!("127.0.0.1:{}", free_port());
    let token = format!("paceline_{}_{SECRET}", "0".repeat(64));
    let scheduler = "scheduler --listen 127.0.0.1:0 --data-dir new";
    for line in [
        format!("{scheduler} postgres://ann:{SECRET}@{host}/jobs"),
        format!("{scheduler} --database mysql://ann:{SECRET}@{host}/jobs"),
        format!("{scheduler} --database postgres://{host}/jobs?password={SECRET}&port=x"),
        format!("{scheduler} --webhook {host}/hooks/{SECRET}"),
        format!("migrate postgres://ann:{SECRET}@{host}/jobs"),
        format!("worker {token}"),
        format!("worker --scheduler https://{host} --token-file {token}"),
        format!("worker --scheduler http://{host}/#token={token} --token {token}"),
        format!("jobs --url {token}"),
        format!("jobs --url https://ann:{SECRET}@{host}"),
        format!("jobs --url https://{host}/?key={SECRET}"),
    ] {
        let ran = run(&mut fleet.paceline(&words(&line)));
        assert_has(&ran.stderr, "error");
        assert_hidden(ran.stdout + &ran.stderr);
    }

    let url = format!("{host}/{SECRET}");
    for line in [
        "scheduler --help",
        "backup --help",
        "jobs --help",
        scheduler,
    ] {
        let mut command = fleet.paceline(&words(line));
        for variable in [
            "PACELINE_DATABASE",
            "PACELINE_WEBHOOK",
            "PACELINE_URL",
            "PACELINE_TOKEN",
        ] {
            command.env(variable, &url);
        }
        let ran = run(&mut command);
        assert_hidden(ran.stdout + &ran.stderr);
    }
    let proxy = format!("http://ann:{SECRET}@{host}");
    let ran = run(fleet
        .paceline(&["jobs"])
        .env("HTTPS_PROXY", proxy)
        .env_remove("NO_PROXY"));
    assert_has(&ran.stderr, "cannot reach");
    assert_hidden(ran.stderr);
}
