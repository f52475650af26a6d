//! Workers and the command line behind a real nginx and a real HAProxy.

use paceline_harness::{DEADLINE, Postgres, ProxyKind, ReverseProxy};

use crate::support::*;

const SHIPPED: [ProxyKind; 2] = [ProxyKind::Nginx, ProxyKind::Haproxy];

/// Starts a worker that may run commands, and returns once it has joined through the proxy.
async fn worker_behind(fleet: &Fleet, proxy: &ReverseProxy, flags: &[&str]) -> Process {
    let mut command = fleet.worker_command("behind");
    let mut worker = Process::spawn(proxy.route(&mut command).args(COMMANDS).args(flags));
    worker.until_logged("has joined").await;
    worker
}

#[tokio::test]
async fn a_job_outlasts_a_reload_and_a_restart_of_each_shipped_proxy() {
    for kind in SHIPPED {
        let fleet = fleet(&[]).await;
        let mut proxy = ReverseProxy::start(kind, &[&fleet.scheduler]).await;
        let _worker = worker_behind(&fleet, &proxy, &[]).await;
        let go = fleet.path("go");
        let job = fleet
            .submit(script(&format!("{}; echo done", gate(&go))))
            .await;
        assert!(until_running_on(&fleet, &job, "behind").await);
        proxy.reload().await;
        proxy.restart().await;
        open(&go);
        let mut output = fleet.paceline(&["output", "--follow", job.as_str()]);
        assert_eq!(printed(proxy.route(&mut output)), "done", "{kind:?}");
        assert_eq!(fleet.chunks(&job).await.len(), 1);
    }
}

/// Replies that a proxy may give in the scheduler's place. The last two imitate it in part.
const FOREIGN_REPLIES: [&str; 11] = [
    "return 404;",
    "return 429;",
    "return 502;",
    "return 503;",
    "return 401;",
    "return 413;",
    "return 302 /login;",
    "default_type text/html; return 200 '<html>Sign in</html>';",
    "default_type application/json; return 200 '{}';",
    "add_header X-Request-Id 1; default_type text/plain; return 200 'Back soon';",
    r#"add_header X-Request-Id 1 always; default_type application/json;
       return 404 '{"title": "", "status": 404, "code": "not_found", "detail": ""}';"#,
];

async fn until_asked(proxy: &ReverseProxy, path: &str, times: usize) {
    let what = format!("the proxy is asked for {path}");
    until_true(&what, async || proxy.log().matches(path).count() >= times).await;
}

#[tokio::test]
async fn a_proxys_own_replies_end_no_worker_no_chunk_and_no_run() {
    let fleet = fleet(&["--lease-seconds", "120"]).await;
    let mut proxy = ReverseProxy::start(ProxyKind::Nginx, &[&fleet.scheduler]).await;
    let mut worker = worker_behind(&fleet, &proxy, &[]).await;
    let go = fleet.path("go");
    // This much output is sent as an upload.
    let text = format!("{}; head -c 300000 /dev/zero", gate(&go));
    let mut run = fleet.paceline(&["run", "-q", "--job-id", "j", "command", "-c", &text]);
    let mut run = Process::spawn(proxy.route(&mut run));
    until_asked(&proxy, "/api/create_job", 1).await;
    assert!(until_running_on(&fleet, &job_id("j"), "behind").await);

    for reply in FOREIGN_REPLIES {
        proxy.restart_with(reply).await;
        open(&go);
        for path in ["/api/sync_worker", "/upload_offers", "/api/job_status"] {
            until_asked(&proxy, path, 2).await;
        }
    }
    proxy.restart_with("").await;
    assert!(run.wait().await.success(), "{}", run.log());
    assert_eq!(run.log().len(), 300_000);
    assert_eq!(fleet.chunks(&job_id("j")).await.len(), 1);
    assert_eq!(worker.exit_status(), None);
}

#[tokio::test]
async fn a_worker_and_a_command_that_start_while_a_proxy_refuses_wait_for_it() {
    let fleet = fleet(&[]).await;
    let mut proxy = ReverseProxy::start(ProxyKind::Nginx, &[&fleet.scheduler]).await;
    proxy.restart_with("return 404;").await;
    let _worker = Process::spawn(proxy.route(&mut fleet.worker_command("w")));
    let mut run = fleet.paceline(&words("run -q pi --points 1000"));
    let mut run = Process::spawn(proxy.route(&mut run));
    until_asked(&proxy, "/api/register_worker", 2).await;
    until_asked(&proxy, "/api/create_job", 2).await;
    proxy.restart_with("").await;
    assert!(run.wait().await.success(), "{}", run.log());
}

#[tokio::test]
async fn a_429_is_sent_again_no_sooner_than_it_asks() {
    let fleet = fleet(&[]).await;
    let mut proxy = ReverseProxy::start(ProxyKind::Nginx, &[&fleet.scheduler]).await;
    let busy = "add_header Retry-After 2 always; return 429;";
    proxy.restart_with(busy).await;
    let began = std::time::Instant::now();
    let mut add = Process::spawn(proxy.route(&mut fleet.paceline(&words("user add team"))));
    until_asked(&proxy, "POST /api/users", 2).await;
    assert!(began.elapsed().as_secs() >= 2);
    proxy.restart_with("").await;
    assert!(add.wait().await.success(), "{}", add.log());
}

#[tokio::test]
async fn a_body_that_can_never_pass_a_proxy_is_blamed_on_the_proxy() {
    let fleet = fleet(&[]).await;
    let mut proxy = ReverseProxy::start(ProxyKind::NginxDefaults, &[&fleet.scheduler]).await;
    proxy.restart_with("client_max_body_size 50k;").await;
    let _worker = worker_behind(&fleet, &proxy, &["--slots", "2"]).await;
    // The first output travels in a report, and the second as an upload.
    let in_report = fleet.submit(script("head -c 100000 /dev/zero")).await;
    let in_upload = fleet.submit(script("head -c 900000 /dev/zero")).await;

    std::fs::write(fleet.path("items"), "item\n".repeat(100_000)).unwrap();
    let mut submit = fleet.paceline(&words("submit command --items-file items -- echo {}"));
    let ran = run(proxy.route(&mut submit));
    assert_eq!(ran.code, 1);
    assert_has(ran.stderr, "a proxy refused");

    for job in [in_report, in_upload] {
        let error = until("a chunk fails", async || {
            fleet.chunks(&job).await.into_iter().find_map(|it| it.error)
        });
        assert_has(error.await.message, "a proxy refused");
    }
}

#[tokio::test]
async fn transfers_that_fill_a_proxys_streams_do_not_starve_heartbeats() {
    let fleet = fleet(SHORT_LEASE).await;
    let mut proxy = ReverseProxy::start(ProxyKind::NginxDefaults, &[&fleet.scheduler]).await;
    // The reply to each upload takes longer than a lease to arrive.
    let few_streams = format!(
        "http2_max_concurrent_streams 4;
         location ~ /blobs/ {{ proxy_pass {}; limit_rate 50; }}",
        fleet.scheduler.url
    );
    proxy.restart_with(&few_streams).await;
    let _worker = worker_behind(&fleet, &proxy, &["--slots", "8"]).await;
    let items = json!({"range": {"end": 8}, "max_chunk_items": 1});
    let job = with(script("head -c 200000 /dev/zero # {}"), items);
    let status = fleet.run(job).await;
    assert!(
        status.job.elapsed_seconds > 4.0,
        "the uploads were not slow"
    );
    for chunk in fleet.chunks(&status.job.job_id).await {
        assert_ne!(chunk.outcome, Outcome::Lost);
    }
}

#[tokio::test]
async fn work_follows_the_leader_through_each_shipped_proxy_while_the_former_one_runs_on() {
    for kind in SHIPPED {
        let postgres = Postgres::start().await;
        let flags = ["--database", &postgres.url()];
        let mut fleet = fleet(&flags).await;
        let standby = fleet.add_scheduler(&flags).await;
        let proxy = ReverseProxy::start(kind, &[&fleet.scheduler, &standby]).await;
        let _worker = worker_behind(&fleet, &proxy, &[]).await;

        fleet.scheduler.process.signal(Signal::STOP);
        let new_leader = Client::direct(&standby.url, standby.token("admin")).unwrap();
        get(&new_leader.retrying_for(DEADLINE), "/readyz").await;
        fleet.scheduler.process.signal(Signal::CONT);
        let client = proxy.client(standby.token("admin"));
        get(&client.retrying_for(DEADLINE), "/readyz").await;

        let mut run = fleet.paceline(&["run", "-q", "command", "-c", "echo done"]);
        assert_eq!(printed(proxy.route(&mut run)), "done", "{kind:?}");
    }
}

/// A released worker keeps a connection for as long as it is open.
#[tokio::test]
async fn a_standby_closes_each_connection_that_it_has_refused() {
    let postgres = Postgres::start().await;
    let flags = ["--database", &postgres.url()];
    let mut fleet = fleet(&flags).await;
    let standby = fleet.add_scheduler(&flags).await;
    let connections_for_two_requests = |url: &str, version: &str| {
        let mut curl = std::process::Command::new("curl");
        curl.args(["--silent", "--noproxy", "*", version, "--cacert"]);
        curl.arg(fleet.path("data/certs/ca.pem"));
        curl.args(["--write-out", "%{stderr}%{num_connects} ", "--rate", "2/s"]);
        run(curl.arg(format!("{url}/readyz?[1-2]"))).stderr
    };
    for version in ["--http1.1", "--http2"] {
        assert_eq!(
            connections_for_two_requests(&fleet.scheduler.url, version),
            "1 0 "
        );
        assert_eq!(connections_for_two_requests(&standby.url, version), "1 1 ");
    }
}

#[tokio::test]
async fn a_worker_and_a_reader_leave_a_frozen_leader_though_nginx_answers_their_pings() {
    let postgres = Postgres::start().await;
    let flags = ["--database", &postgres.url()];
    let mut fleet = fleet(&flags).await;
    let standby = fleet.add_scheduler(&flags).await;
    let proxy = ReverseProxy::start(ProxyKind::Nginx, &[&fleet.scheduler, &standby]).await;
    let _worker = worker_behind(&fleet, &proxy, &[]).await;
    let go = fleet.path("go");
    let job = fleet
        .submit(script(&format!("{}; echo done", gate(&go))))
        .await;
    assert!(until_running_on(&fleet, &job, "behind").await);
    let client = proxy.client(standby.token("admin"));
    let client = client.retrying_for(DEADLINE);
    let mut output = client.download_output(&job, &[("follow", "true")]);
    output.open().await.unwrap();

    fleet.scheduler.process.signal(Signal::STOP);
    open(&go);
    assert_eq!(
        before_deadline(output.next()).await.unwrap().unwrap(),
        "done\n"
    );
}
