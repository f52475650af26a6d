//! Transfers over links that are slow or that break, and what goes on beside them.

use paceline_harness::{Link, Proxy, ProxyKind, ReverseProxy};

use crate::{file_support::*, support::*};

const ONE_MEGABIT: Link = Link::Limited(125_000);

#[tokio::test]
async fn every_transfer_resumes_over_a_link_that_breaks_after_each_megabyte() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    let link = Proxy::start(fleet.scheduler.port, Link::BreaksAfter(MIB as u64)).await;
    let _worker = worker_behind(&fleet, "w", &link, &[]).await;
    laptop.write_inputs(&[5 * MIB]);
    succeed(
        laptop
            .transfer(&fleet, "run", "job", APPEND)
            .env("PACELINE_URL", link.url()),
    )
    .await;
    laptop.check_outputs();
    assert_eq!(fleet.chunks(&job_id("job")).await.len(), 1);
}

#[tokio::test]
async fn work_starts_with_the_first_file_and_an_upload_resumes_after_a_restart() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[100, 8 * MIB]);
    let link = Proxy::start(fleet.scheduler.port, Link::Limited(MIB as u64)).await;
    let mut run = Process::spawn(
        laptop
            .transfer(&fleet, "run", "job", APPEND)
            .env("PACELINE_URL", link.url()),
    );
    let incoming = blob_folder(&fleet).join("incoming");
    until_true("half has arrived", async || bytes_in(&incoming) > 4 * MIB).await;
    link.set(Link::Limited(100_000));
    run.until_logged("1 of 2  sent ").await;
    until_true("the first file is back", async || {
        laptop.path("in/0.out").exists()
    })
    .await;

    link.set(Link::Cut);
    fleet.scheduler.restart().await;
    let before = link.request_bytes();
    link.set(Link::SOUND);
    ended_well(run).await;
    laptop.check_outputs();
    assert!(link.request_bytes() - before < 5 * MIB as u64);
}

#[tokio::test]
async fn a_link_of_one_megabit_carries_files_both_ways_and_loses_no_lease() {
    let fleet = fleet(SHORT_LEASE).await;
    let laptop = Laptop::new(&fleet);
    let link = Proxy::start(fleet.scheduler.port, ONE_MEGABIT).await;
    let _worker = worker_behind(&fleet, "w", &link, &[]).await;
    laptop.write_inputs(&[MIB]);
    succeed(&mut laptop.transfer(&fleet, "run", "job", APPEND)).await;
    laptop.check_outputs();
    assert_eq!(fleet.chunks(&job_id("job")).await.len(), 1);
}

#[tokio::test]
async fn large_requests_of_json_pass_a_link_of_one_megabit() {
    let fleet = fleet(SHORT_LEASE).await;
    let link = Proxy::start(fleet.scheduler.port, ONE_MEGABIT).await;
    let _worker = worker_behind(&fleet, "w", &link, &["--slots", "8"]).await;
    // Each result is small enough to travel in the worker's request, and together they take ten seconds.
    let job = with(
        script(": {}; head -c 120000 /dev/zero"),
        json!({"range": {"end": 8}, "max_chunk_items": 1}),
    );
    let job = fleet.run(job).await.job.job_id;
    let chunks = fleet.chunks(&job).await;
    assert!(chunks.iter().all(|chunk| chunk.outcome != Outcome::Lost));
}

#[tokio::test]
async fn a_worker_on_a_slow_link_is_measured_as_slow_and_gets_less() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    let link = Proxy::start(fleet.scheduler.port, ONE_MEGABIT).await;
    let _near = fleet.worker("near", COMMANDS).await;
    let _far = worker_behind(&fleet, "far", &link, &[]).await;
    laptop.write_inputs(&[125_000; 80]);
    let mut command = laptop.transfer(&fleet, "run", "job", ": {}; sleep 0.05");
    succeed(&mut command).await;
    let chunks = fleet.chunks(&job_id("job")).await;
    let far: Vec<_> = chunks
        .iter()
        .filter(|it| it.worker_name == "far" && it.done > 0)
        .collect();
    let items: u64 = far.iter().map(|chunk| chunk.done).sum();
    assert!((1..30).contains(&items), "{items}");
    // The link needs a second for each item, and the first chunk has nothing to overlap with.
    assert!(far[0].seconds.unwrap() >= far[0].done as f64);
}

#[tokio::test]
async fn the_next_input_arrives_and_the_last_output_leaves_while_a_command_runs() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    let link = Proxy::start(fleet.scheduler.port, Link::Limited(4 * MIB as u64)).await;
    let _worker = worker_behind(&fleet, "w", &link, &[]).await;
    laptop.write_inputs(&[MIB; 6]);
    let flag = |name: &str| fleet.path(name).display().to_string();
    // Item 2 ends when the test says so, and item 3 waits for that.
    let script = format!(
        "sleep 0.5; {APPEND}; touch {}-{{/}}; [ {{/}} != 2 ] || {}",
        flag("ran"),
        gate(&fleet.path("go"))
    );
    let mut command = laptop.transfer(&fleet, "submit", "job", &script);
    succeed(command.args(["--max-chunk-items", "1"])).await;
    until_true("item 3's input is on the worker", async || {
        link.reply_bytes() > 4 * MIB as u64
    })
    .await;
    assert!(!fleet.path("ran-3").exists());

    // At this rate, item 2's output needs minutes.
    until_more_done(&fleet, &job_id("job"), 1).await;
    link.set(Link::Limited(10_000));
    open(&fleet.path("go"));
    until_true("item 3 has run", async || fleet.path("ran-3").exists()).await;
    assert_eq!(fleet.status(&job_id("job")).await.job.items_done, 2);
    link.set(Link::SOUND);
    succeed(&mut laptop.paceline(&fleet, &words("output job -f --output-dir ."))).await;
    laptop.check_outputs();
}

#[tokio::test]
async fn files_pass_a_proxy_that_takes_only_small_bodies() {
    let fleet = fleet(&[]).await;
    let laptop = Laptop::new(&fleet);
    // By default nginx takes no body of more than 1 MiB.
    let nginx = ReverseProxy::start(ProxyKind::NginxDefaults, &[&fleet.scheduler]).await;
    let _worker = Process::spawn(nginx.route(fleet.worker_command("w").args(COMMANDS)));
    laptop.write_inputs(&[5 * MIB]);
    succeed(nginx.route(&mut laptop.transfer(&fleet, "run", "job", APPEND))).await;
    laptop.check_outputs();
}

#[tokio::test]
async fn stalled_downloads_and_followers_of_some_users_hold_up_no_other() {
    let fleet = fleet(&[]).await;
    let big = fleet.upload(noise(0, 20 * MIB)).await;
    let fields = json!({"files": {"big": {"upload_id": big}}, "labels": ["absent"]});
    let waiting = fleet.submit(with(script("true"), fields)).await;
    let mut stalled = Vec::new();
    let path = format!("/api/jobs/{waiting}/uploads/{big}");
    for _ in 0..70 {
        stalled.push(fleet.admin.send(Method::GET, &path, |it| it).await.unwrap());
    }
    for name in ["a", "b", "c"] {
        let user = fleet.user(json!({"name": name})).await;
        let queued = with(script("true"), json!({"labels": ["absent"]}));
        let queued = user.create_job(&queued).await.unwrap().job_id;
        for _ in 0..96 {
            stalled.push(user.output(&queued, &[("follow", "true")]).await.unwrap());
        }
    }

    let _worker = fleet.worker("w", COMMANDS).await;
    let other = fleet.user(json!({"name": "other"})).await;
    let job = with(script("cat f"), json!({"files": {"f": "small"}}));
    let job = other.create_job(&job).await.unwrap().job_id;
    let output = other.output(&job, &[("follow", "true")]).await.unwrap();
    assert_eq!(before_deadline(output.text()).await.unwrap(), "small");
}
