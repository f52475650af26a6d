//! Streams that break off, behind an nginx that hides the break.

use std::{
    io::Read,
    process::{Child, Stdio},
};

use paceline_client::Download;
use paceline_harness::{DEADLINE, ProxyKind, ReverseProxy};
use paceline_protocol::{FRAMES_TYPE, Frame, RESUME_HEADER};

use crate::support::*;

/// More than the buffers between a scheduler and its reader can hold.
const LARGE_BYTES: usize = 40_000_000;

async fn hiding_proxy(fleet: &Fleet) -> ReverseProxy {
    ReverseProxy::start(ProxyKind::NginxDefaults, &[&fleet.scheduler]).await
}

/// Starts `paceline` behind the proxy, and returns once it has printed this many bytes.
fn start_reading(
    fleet: &Fleet,
    proxy: &ReverseProxy,
    arguments: &[&str],
    bytes: usize,
) -> (Child, Vec<u8>) {
    let mut command = fleet.paceline(arguments);
    command.stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = proxy.route(&mut command).spawn().unwrap();
    let mut first = vec![0; bytes];
    let stdout = child.stdout.as_mut().unwrap();
    stdout.read_exact(&mut first).unwrap();
    (child, first)
}

async fn read_rest(download: &mut Download) -> paceline_client::Result<Vec<u8>> {
    let mut all = Vec::new();
    while let Some(bytes) = download.next().await? {
        all.extend(bytes);
    }
    Ok(all)
}

/// Two items, of which the second waits for `go`.
fn two_lines(fleet: &Fleet, line: &str) -> Value {
    let text = format!("[ {{}} = 0 ] || {}; echo {line}", gate(&fleet.path("go")));
    let items = json!({"range": {"end": 2}, "max_chunk_items": 1});
    with(script(&text), items)
}

fn back_up(fleet: &Fleet) {
    printed(&mut fleet.paceline(&words("backup --data-dir data backup")));
}

async fn restore(fleet: &mut Fleet) {
    fleet.scheduler.process.kill();
    std::fs::remove_dir_all(fleet.path("data")).unwrap();
    std::fs::rename(fleet.path("backup"), fleet.path("data")).unwrap();
    fleet.scheduler.restart().await;
}

#[tokio::test]
async fn followed_output_is_whole_after_a_restart() {
    let mut fleet = fleet(&[]).await;
    let proxy = hiding_proxy(&fleet).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = fleet.submit(two_lines(&fleet, "{}")).await;
    let (reader, first) = start_reading(&fleet, &proxy, &["output", "-f", job.as_str()], 2);
    fleet.scheduler.restart().await;
    open(&fleet.path("go"));
    let rest = reader.wait_with_output().unwrap();
    assert!(rest.status.success());
    assert_eq!([first, rest.stdout].concat(), b"0\n1\n");
}

#[tokio::test]
async fn an_archive_is_whole_after_a_restart() {
    let mut fleet = fleet(&[]).await;
    let proxy = hiding_proxy(&fleet).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let text = format!("head -c {LARGE_BYTES} /dev/urandom > $PACELINE_OUTPUT_DIR/file");
    let job = fleet.run(script(&text)).await.job.job_id;
    let arguments = ["output", job.as_str(), "--format", "tar"];
    let (reader, first) = start_reading(&fleet, &proxy, &arguments, 1000);
    fleet.scheduler.restart().await;
    let rest = reader.wait_with_output().unwrap();
    assert!(rest.status.success());
    assert!([first, rest.stdout].concat() == fleet.output(&job, &[("format", "tar")]).await);
    until_true("the download was resumed", async || {
        proxy.log().matches("format=tar").count() > 1
    })
    .await;
}

#[tokio::test]
async fn every_format_can_be_resumed() {
    let fleet = fleet(&[]).await;
    let root = fleet.path("data").display().to_string();
    let flags = ["--allow-commands", "--allow-path", &root];
    let _worker = fleet.worker("w", &flags).await;
    let walk = json!({"task_type": "walk", "path": root, "list": true});
    let failing = with(script("false"), json!({"max_retries": 0}));
    for (job, formats) in [
        (pi(1e4), "json"),
        (json!({"task_type": "mandelbrot", "resolution": 64}), "png"),
        (walk, "xlsx json csv jsonl"),
        (failing, "failures tar"),
    ] {
        let job = fleet.ended(&fleet.submit(job).await).await.job.job_id;
        for format in words(formats) {
            let whole = fleet.output(&job, &[("format", format)]).await;
            // A format that held the time of writing would differ now.
            let second = || paceline_protocol::Time::now().0.as_second();
            let written_at = second();
            until_true("a second has passed", async || second() > written_at).await;
            let (known, unknown) = whole.split_at(whole.len() / 2);
            let mut checksum = flate2::Crc::new();
            checksum.update(known);
            let position = format!("{}:{}", known.len(), checksum.sum());
            let path = format!("/api/jobs/{job}/output?format={format}");
            let reply = fleet.admin.send(Method::GET, &path, |request| {
                let request = request.header("accept", FRAMES_TYPE);
                request.header(RESUME_HEADER, &position)
            });
            let frames = reply.await.unwrap().bytes().await.unwrap();
            let mut frames = frames.into();
            let mut rest = Vec::new();
            while let Some(Frame::Data(bytes, _)) = Frame::take_from(&mut frames).unwrap() {
                rest.extend(bytes);
            }
            assert!(rest == unknown, "{format}");
        }
    }
}

#[tokio::test]
async fn following_fails_if_a_restore_has_changed_what_was_printed() {
    let mut fleet = fleet(&[]).await;
    let proxy = hiding_proxy(&fleet).await;
    let job = fleet
        .submit(two_lines(&fleet, "$PACELINE_WORKER_NAME"))
        .await;
    back_up(&fleet);
    let before = fleet.worker("a", COMMANDS).await;
    let (reader, first) = start_reading(&fleet, &proxy, &["output", "-f", job.as_str()], 2);
    assert_eq!(first, b"a\n");
    drop(before);
    restore(&mut fleet).await;
    open(&fleet.path("go"));
    let _after = fleet.worker("b", COMMANDS).await;
    let rest = reader.wait_with_output().unwrap();
    assert_eq!((rest.status.code(), rest.stdout), (Some(1), vec![]));
    assert_has(String::from_utf8_lossy(&rest.stderr), "has changed");
}

#[tokio::test]
async fn following_goes_on_if_a_restore_has_only_cut_the_same_output_into_other_parts() {
    let mut fleet = fleet(&[]).await;
    let proxy = hiding_proxy(&fleet).await;
    let text = format!(
        "cd $PACELINE_OUTPUT_DIR; echo {{}} > {{}}; case $PACELINE_WORKER_NAME-{{}} in
            a-0) printf xy; touch -d @1 0;; a-1) {};; b-0) printf x;; b-1) printf yz;; esac",
        gate(&fleet.path("never"))
    );
    let items = json!({"range": {"end": 2}, "max_chunk_items": 1});
    let job = fleet.submit(with(script(&text), items)).await;
    back_up(&fleet);
    let before = fleet.worker("a", COMMANDS).await;
    let arguments = ["output", "-f", job.as_str(), "--output-dir", "got"];
    let (reader, first) = start_reading(&fleet, &proxy, &arguments, 2);
    assert_eq!(first, b"xy");
    until_true("a file is back", async || fleet.path("got/0").exists()).await;
    drop(before);
    restore(&mut fleet).await;
    let _after = fleet.worker("b", COMMANDS).await;
    let rest = reader.wait_with_output().unwrap();
    let log = String::from_utf8_lossy(&rest.stderr);
    assert_has(log, "2 returned file(s) are in got; 1 of them");
    assert_eq!((rest.status.code(), rest.stdout), (Some(0), b"z".into()));
}

#[tokio::test]
async fn an_ended_jobs_download_fails_if_a_restore_has_undone_the_end() {
    let mut fleet = fleet(&[]).await;
    let worker = fleet.worker("w", COMMANDS).await;
    let large = format!("$(head -c {LARGE_BYTES} /dev/zero | tr '\\0' x)");
    let job = fleet.submit(two_lines(&fleet, &large)).await;
    until_more_done(&fleet, &job, 0).await;
    back_up(&fleet);
    open(&fleet.path("go"));
    fleet.finished(&job).await;
    drop(worker);

    let mut download = fleet.admin.download_output(&job, &[]);
    download.next().await.unwrap();
    restore(&mut fleet).await;
    assert_has(
        refusal(read_rest(&mut download).await).detail,
        "running again",
    );
}

#[tokio::test]
async fn a_download_that_fails_leaves_the_old_file_and_no_other() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = fleet.submit(two_lines(&fleet, "{}")).await;
    let folder = fleet.path("saved");
    std::fs::create_dir(&folder).unwrap();
    std::fs::write(folder.join("out"), "old").unwrap();
    let file_count = || folder.read_dir().unwrap().count();
    let arguments = ["output", "-f", job.as_str(), "-o", "saved/out"];
    let mut save = Process::spawn(&mut fleet.paceline(&arguments));
    until_true("it is being saved", async || file_count() == 2).await;
    post(&fleet.admin, "/api/users/admin/rotate_token", &()).await;
    assert_eq!(save.wait().await.code(), Some(1));
    assert_eq!(std::fs::read(folder.join("out")).unwrap(), b"old");
    assert_eq!(file_count(), 1);
}

#[tokio::test]
async fn a_workers_download_is_whole_after_a_restart() {
    let mut fleet = fleet(&[]).await;
    let mut proxy = hiding_proxy(&fleet).await;
    std::fs::write(fleet.path("input"), vec![7; LARGE_BYTES]).unwrap();
    let submit = [
        "submit",
        "command",
        "--file",
        "input",
        "-c",
        "wc -c < input",
    ];
    let job = job_id(&printed(&mut fleet.paceline(&submit)));
    // nginx then holds back all but the start of a download, and takes no more from the scheduler.
    let slow = "limit_rate_after 1m; limit_rate 1m; proxy_ignore_headers X-Accel-Buffering;
                proxy_max_temp_file_size 0;";
    proxy.restart_with(slow).await;
    let mut worker = fleet.worker_command("w");
    let _worker = Process::spawn(proxy.route(&mut worker).args(COMMANDS));
    until_true("the download has begun", async || {
        let mut find = std::process::Command::new("find");
        let found = run(find
            .arg(fleet.path("cache-w"))
            .args(words("-name input -size +100k")));
        !found.stdout.is_empty()
    })
    .await;
    fleet.scheduler.process.kill();
    until_true("nginx has ended the download", async || {
        proxy.log().contains("/uploads/")
    })
    .await;
    proxy.restart_with("").await;
    fleet.scheduler.restart().await;
    let output = format!("{LARGE_BYTES}\n");
    assert_eq!(fleet.finished(&job).await.result["output"], output);
    assert_eq!(fleet.chunks(&job).await.len(), 1);
}

#[tokio::test]
async fn the_end_marker_comes_only_after_a_whole_output() {
    let mut fleet = fleet(&[]).await;
    let proxy = hiding_proxy(&fleet).await;
    let client = proxy.client(fleet.scheduler.token("admin"));
    let client = client.retrying_for(DEADLINE);
    let _worker = fleet.worker("w", COMMANDS).await;
    let job = fleet.submit(two_lines(&fleet, "{}")).await;
    let query = [("follow", "true"), ("end_marker", "END")];

    let mut reply = client.output(&job, &query).await.unwrap();
    assert_eq!(reply.chunk().await.unwrap().unwrap(), "0\n");
    fleet.scheduler.restart().await;
    assert_eq!(reply.bytes().await.expect("a hidden break"), "");

    open(&fleet.path("go"));
    let reply = client.output(&job, &query).await.unwrap();
    assert_eq!(reply.bytes().await.unwrap(), "0\n1\nEND");
}
