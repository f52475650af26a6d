//! PostgreSQL, failover, and moving data.

use paceline_harness::{Link, Postgres, Proxy, Scheduler};

use crate::support::*;

async fn is_ready(fleet: &Fleet, scheduler: &Scheduler) -> bool {
    let client = Client::direct(&scheduler.url, fleet.scheduler.token("admin")).unwrap();
    client.get::<Value>("/readyz").await.is_ok()
}

async fn until_ready(fleet: &Fleet, scheduler: &Scheduler) {
    until_true("the scheduler leads", async || {
        is_ready(fleet, scheduler).await
    })
    .await;
}

/// Submits a command that counts its starts and waits for `go`, and returns once it runs.
async fn start_gated(fleet: &Fleet) -> JobId {
    let starts = fleet.path("starts");
    let wait = gate(&fleet.path("go"));
    let text = format!("echo >> {}; {wait}; echo done", starts.display());
    let job = fleet.submit(script(&text)).await;
    until_true("it runs", async || starts.exists()).await;
    job
}

async fn finish_gated(fleet: &Fleet, job: &JobId) {
    open(&fleet.path("go"));
    assert_eq!(fleet.finished(job).await.result["output"], "done\n");
    assert_eq!(
        fleet.path("starts").metadata().unwrap().len(),
        1,
        "the command ran again"
    );
}

#[tokio::test]
async fn a_standby_takes_over_from_a_killed_leader_and_from_a_frozen_one_which_can_change_nothing()
{
    let postgres = Postgres::start().await;
    let flags = ["--database", &postgres.url()];
    let mut fleet = fleet(&flags).await;
    let mut standby = fleet.add_scheduler(&flags).await;
    assert!(is_ready(&fleet, &fleet.scheduler).await && !is_ready(&fleet, &standby).await);
    assert_eq!(standby.token("admin"), fleet.scheduler.token("admin"));
    assert!(!fleet.path("data/paceline.db").exists());
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = start_gated(&fleet).await;

    fleet.scheduler.process.kill();
    until_ready(&fleet, &standby).await;
    fleet.scheduler.restart().await;

    let frozen = Client::direct(&standby.url, fleet.scheduler.token("admin")).unwrap();
    standby.process.signal(Signal::STOP);
    until_ready(&fleet, &fleet.scheduler).await;
    standby.process.signal(Signal::CONT);
    assert_eq!(
        refusal(frozen.act_on_job(&job, "cancel").await).code,
        Code::Unavailable
    );
    finish_gated(&fleet, &job).await;
}

#[tokio::test]
async fn while_the_database_is_away_requests_get_503_and_workers_compute() {
    let mut postgres = Postgres::start().await;
    let fleet = fleet(&[SHORT_LEASE, &["--database", &postgres.url()]].concat()).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = start_gated(&fleet).await;
    postgres.stop().await;
    let request = https(&fleet)
        .post(format!("{}/api/jobs", fleet.urls))
        .json(&pi(1.0));
    let reply = request
        .bearer_auth(fleet.scheduler.token("admin").expose())
        .send()
        .await
        .unwrap();
    assert!(reply.status() == 503 && reply.headers().contains_key("retry-after"));
    let away_since = std::time::Instant::now();
    until_true("a lease has passed", async || {
        away_since.elapsed().as_secs() >= 5
    })
    .await;
    postgres.restart(&[]).await;
    finish_gated(&fleet, &job).await;
}

#[tokio::test]
async fn a_backup_of_a_running_scheduler_moves_to_postgres_and_back_with_everything_in_it() {
    let mut postgres = Postgres::start().await;
    let original = fleet(&[]).await;
    let _worker = original.worker("w", COMMANDS).await;
    let random_bytes = script("head -c 3000000 /dev/urandom");
    let done = original.run(random_bytes).await.job.job_id;
    let output = original.output(&done, &[]).await;
    let waiting = original
        .submit(with(pi(1e6), json!({"labels": ["later"]})))
        .await;
    let paceline = |arguments: &[&str]| original.paceline(arguments);
    printed(&mut paceline(&["backup", "copy", "--data-dir", "data"]));
    let url = postgres.url();
    let migrate = |folder| paceline(&["migrate", "--data-dir", folder, "--to", &url]);
    assert_has(run(&mut migrate("data")).stderr, "stop the scheduler");
    printed(&mut migrate("copy"));

    let moved = fleet(&["--database", &postgres.url()]).await;
    assert_eq!(
        moved.scheduler.token("admin"),
        original.scheduler.token("admin")
    );
    assert!(moved.output(&done, &[]).await == output);
    let _later = moved.worker("later", &["--label", "later"]).await;
    let result = moved.finished(&waiting).await.result;

    let folder = tempfile::tempdir().unwrap();
    printed(paceline(&["backup", "--database", &postgres.url()]).arg(folder.path().join("data")));
    postgres.stop().await;
    let restored = Fleet::start_in(programs(), folder, &[]).await;
    assert_eq!(restored.status(&waiting).await.result, result);
}

#[tokio::test]
async fn after_a_move_the_password_reaches_no_command_and_the_old_file_gets_a_warning() {
    let postgres = Postgres::start().await;
    let url = postgres.url();
    let mut fleet = fleet(&[]).await;
    fleet.scheduler.process.kill();
    printed(&mut fleet.paceline(&["migrate", "--data-dir", "data", "--to", &url]));

    let address = format!("127.0.0.1:{}", fleet.scheduler.port);
    let mut up = fleet.paceline(&words(
        "up --data-dir data --cache-dir cache --allow-commands",
    ));
    up.args(["--listen", &address, "--database", &url]);
    let mut up = Process::spawn(up.env("PGPASSWORD", "made-up").env("PGAPPNAME", "kept"));
    let status = fleet.run(script("echo $PGPASSWORD$PGAPPNAME")).await;
    assert_eq!(status.result["output"], "kept\n");
    up.kill();

    fleet.scheduler.restart().await;
    assert_has(fleet.scheduler.process.log(), "has moved to PostgreSQL");
}

#[tokio::test]
async fn the_parents_of_a_schedule_from_before_format_3_are_recorded_at_the_start() {
    let postgres = Postgres::start().await;
    let mut fleet = fleet(&["--database", &postgres.url()]).await;
    let parent = fleet.submit(pi(1.0)).await;
    let job = with(pi(1.0), json!({"depends_on": [parent]}));
    post(
        &fleet.admin,
        "/api/schedules",
        &json!({"cron": "@yearly", "job": job}),
    )
    .await;
    fleet.scheduler.process.kill();
    postgres
        .sql("DELETE FROM schedule_parents; DELETE FROM meta WHERE name LIKE 'schedule_parents%'");

    fleet.scheduler.restart().await;
    until_true("the parent is recorded", async || {
        postgres.sql("SELECT job_id FROM schedule_parents") == parent.as_str()
    })
    .await;
}

#[tokio::test]
async fn tls_to_the_database_is_verified_as_the_url_asks_and_no_message_has_the_password() {
    let mut postgres = Postgres::start().await;
    let folder = tempfile::tempdir().unwrap();
    let issue = |name: &str| {
        let issued = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        std::fs::write(folder.path().join(name), issued.cert.pem()).unwrap();
        issued
    };
    let right = issue("right.pem");
    issue("wrong.pem");
    postgres.add_file("server.crt", &right.cert.pem());
    postgres.add_file("server.key", &right.signing_key.serialize_pem());
    postgres.add_file("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust\n");
    postgres.restart(&["ssl=on"]).await;
    let base = postgres.url().replace('@', ":hunter2@");
    let verified = |name| {
        format!(
            "{base}?sslmode=verify-full&sslrootcert={}",
            folder.path().join(name).display()
        )
    };
    for url in [verified("right.pem"), base.clone()] {
        fleet(&["--database", &url]).await.submit(pi(1.0)).await;
    }
    for (url, cause) in [
        (verified("wrong.pem"), "certificate"),
        (format!("{base}?sslmode=disable"), "no encryption"),
    ] {
        let ran = run(programs()
            .command("scheduler")
            .args(["--listen", "127.0.0.1:0", "--database", &url, "--data-dir"])
            .arg(folder.path()));
        assert_eq!(ran.code, 1, "{}", ran.stderr);
        assert_has(&ran.stderr, cause);
        assert!(!ran.stderr.contains("hunter2"), "{}", ran.stderr);
    }
}

#[tokio::test]
async fn a_database_that_stalls_for_longer_than_a_lease_costs_no_lease() {
    let postgres = Postgres::start().await;
    let proxy = Proxy::start(postgres.port, Link::SOUND).await;
    let url = postgres
        .url()
        .replace(&postgres.port.to_string(), &proxy.port.to_string());
    let fleet = fleet(&[SHORT_LEASE, &["--database", &url]].concat()).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = start_gated(&fleet).await;
    proxy.set(Link::Delayed(std::time::Duration::from_secs(10)));
    until_true("it is not ready", async || {
        !is_ready(&fleet, &fleet.scheduler).await
    })
    .await;
    proxy.set(Link::SOUND);
    until_ready(&fleet, &fleet.scheduler).await;
    finish_gated(&fleet, &job).await;
}

#[tokio::test]
async fn a_scheduler_goes_on_from_what_a_lagging_replica_has() {
    let mut postgres = Postgres::start().await;
    let fleet = fleet(&["--database", &postgres.url()]).await;
    let kept = fleet.submit(pi(1.0)).await;
    let replica = postgres.lagging_replica();
    let lost = fleet.submit(pi(1.0)).await;

    postgres.fail_over_to(replica).await;
    let client = Client::direct(&fleet.scheduler.url, fleet.scheduler.token("admin")).unwrap();
    until_true("the replica's jobs are served", async || {
        let reply = client.get::<Value>(&format!("/api/jobs/{lost}")).await;
        reply.is_err() && is_ready(&fleet, &fleet.scheduler).await
    })
    .await;
    assert_eq!(fleet.status(&kept).await.job.status, Status::Queued);
}

#[tokio::test]
async fn a_scheduler_finds_the_primary_among_its_hosts_and_follows_a_promotion() {
    let mut primary = Postgres::start().await;
    let standby = primary.start_standby().await;
    let ports = [paceline_harness::free_port(), standby.port, primary.port];
    let hosts = ports.map(|port| format!("127.0.0.1:{port}")).join(",");
    let url = format!("postgres://paceline@{hosts}/postgres?target_session_attrs=any");
    let fleet = fleet(&["--database", &url]).await;
    let job = fleet.submit(pi(1e6)).await;
    until_true("the standby has the job", async || {
        let tables = standby.sql("SELECT count(*) FROM pg_tables WHERE tablename = 'jobs'");
        tables == "1" && standby.sql("SELECT count(*) FROM jobs") == "1"
    })
    .await;

    primary.stop().await;
    standby.promote();
    let _worker = fleet.worker("w", &[]).await;
    fleet.finished(&job).await;
    assert_eq!(standby.sql("SELECT status FROM jobs"), "finished");
}

#[tokio::test]
async fn a_database_that_is_not_utf8_is_refused_and_left_empty() {
    let postgres = Postgres::start().await;
    let mut fleet = fleet(&[]).await;
    fleet.scheduler.process.kill();
    for encoding in ["LATIN1", "SQL_ASCII"] {
        let name = encoding.to_lowercase();
        postgres.sql(&format!(
            "CREATE DATABASE {name} ENCODING '{encoding}' TEMPLATE template0"
        ));
        let url = format!("{}?dbname={name}", postgres.url());
        let start = format!("scheduler --listen 127.0.0.1:0 --data-dir new --database {url}");
        let migrate = format!("migrate --data-dir data --to {url}");
        for line in [start, migrate] {
            let ran = run(&mut fleet.paceline(&words(&line)));
            assert_eq!(ran.code, 1, "{}", ran.stderr);
            assert_has(&ran.stderr, &format!("encoding is {encoding}"));
            assert_has(&ran.stderr, "createdb --encoding UTF8");
            assert!(!ran.stderr.contains("move the data"), "{}", ran.stderr);
        }
    }
}

#[tokio::test]
async fn text_that_postgres_cannot_hold_fails_no_commit() {
    let postgres = Postgres::start().await;
    let fleet = fleet(&["--database", &postgres.url()]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let noisy = script(r"printf 'a\0\377\355\240\200' | tee /dev/stderr; exit 1");
    let job = fleet.submit(with(noisy, json!({"max_retries": 0}))).await;
    assert_eq!(fleet.ended(&job).await.job.status, Status::Failed);

    let admin = fleet.client(fleet.scheduler.token("admin"));
    // Characters of four bytes, in an order that does not compress, make the largest entry in an index.
    let wide = (0..256).map(|index| char::from_u32(0x20000 + index * 7919 % 40_000).unwrap());
    for text in ["a\0b".into(), wide.collect::<String>(), "x".repeat(10_000)] {
        let escaped = paceline_client::escape(&text);
        let xcom = format!("/api/xcom/{escaped}?namespace={escaped}");
        let search = format!("/api/jobs?task_type={escaped}");
        let listed = json!({"items": [text], "env": {"A": text}, "files": {"a": text}});
        let worker = json!({"name": text, "slots": 1, "task_types": [text], "paths": [text]});
        for (method, path, body) in [
            (
                Method::POST,
                "/api/jobs",
                with(pi(1.0), json!({"name": text, "labels": [text]})),
            ),
            (Method::POST, "/api/jobs", with(script(&text), listed)),
            (
                Method::POST,
                "/api/pipelines",
                json!({"name": text, "jobs": [pi(1.0)]}),
            ),
            (
                Method::POST,
                "/api/schedules",
                json!({"cron": "@yearly", "job": script(&text)}),
            ),
            (Method::POST, "/api/register_worker", worker),
            (Method::POST, "/api/users", json!({"name": text})),
            (Method::PUT, "/api/xcom/key", json!(text)),
            (Method::PUT, &xcom, json!(1)),
        ] {
            let answer = admin.call::<Value>(method, path, &body).await;
            let code = answer.err().and_then(|error| error.code());
            assert!(
                !matches!(code, Some(Code::Unavailable | Code::Internal)),
                "{path}"
            );
        }
        let code = admin
            .get::<Value>(&search)
            .await
            .err()
            .and_then(|error| error.code());
        assert_ne!(code, Some(Code::Unavailable));
    }
    let log = fleet.scheduler.process.log();
    assert!(!log.contains("ERROR"), "{log}");
}
