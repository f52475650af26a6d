//! Workers and the command line behind a real nginx and a real HAProxy.

use paceline_harness::{ProxyKind, ReverseProxy};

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
