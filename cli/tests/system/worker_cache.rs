//! A worker's cache of files: its limit, a full disk, being wiped, and commands that edit their files.

use std::fs;

use paceline_harness::{Link, Proxy, SmallDisk};

use crate::{file_support::*, support::*};

/// Runs a script with the file `f`, and gives what it printed.
async fn run_with(fleet: &Fleet, content: Vec<u8>, text: &str) -> Value {
    let files = json!({"f": {"upload_id": fleet.upload(content).await}});
    let job = with(script(text), json!({"files": files}));
    fleet.run(job).await.result["output"].take()
}

#[tokio::test]
async fn the_cache_keeps_to_its_limit_and_drops_what_was_used_least_recently() {
    let fleet = fleet(&[]).await;
    let link = Proxy::start(fleet.scheduler.port, Link::SOUND).await;
    let _worker = worker_behind(&fleet, "w", &link, &["--cache-bytes", "5M"]).await;
    let mut fetched = Vec::new();
    for seed in [0, 1, 0, 2, 0, 1] {
        let before = link.reply_bytes();
        run_with(&fleet, noise(seed, 2 * MIB), "true").await;
        fetched.push(link.reply_bytes() - before > MIB as u64);
    }
    assert_eq!(fetched, [true, true, false, true, false, true]);
    until_true("the idle slot's copy is gone", async || {
        bytes_in(&fleet.path("cache-w")) <= 5 * MIB
    })
    .await;
}

#[tokio::test]
async fn a_command_sees_an_ordinary_file_and_cannot_change_what_later_jobs_get() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let run = async |text| run_with(&fleet, noise(0, 2 * MIB), text).await;
    assert_eq!(
        run("stat -c '%F %h %a' f; echo more >> f").await,
        "regular file 1 644\n"
    );
    assert_eq!(
        run("wc -c < f; for cached in ../../file-*; do echo x >> $cached; done").await,
        "2097152\n"
    );
    assert_eq!(run("wc -c < f").await, "2097152\n");
}

#[tokio::test]
async fn a_wiped_cache_is_filled_again_and_an_item_that_ran_meanwhile_runs_again() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let laptop = Laptop::new(&fleet);
    run_with(&fleet, noise(0, 100_000), "true").await;
    fs::remove_dir_all(fleet.path("cache-w")).unwrap();
    assert_eq!(
        run_with(&fleet, noise(0, 100_000), "wc -c < f").await,
        "100000\n"
    );

    laptop.write_inputs(&[100_000]);
    let has_written = fleet.path("has-written");
    let text = format!(
        "{APPEND}; touch {}; {}",
        has_written.display(),
        gate(&fleet.path("go"))
    );
    let run = Process::spawn(&mut laptop.transfer(&fleet, "run", "job", &text));
    until_true("it has written its file", async || has_written.exists()).await;
    fs::remove_dir_all(fleet.path("cache-w")).unwrap();
    open(&fleet.path("go"));
    ended_well(run).await;
    laptop.check_outputs();
}

#[tokio::test]
async fn a_small_disk_serves_any_number_of_files_that_each_fit() {
    let fleet = fleet(&[]).await;
    let mut command = fleet.worker_command("w");
    command.args(COMMANDS).args(["--slots", "2"]);
    let (_worker, _disk) = SmallDisk::spawn(&command, &fleet.path("cache-w"), 25).await;
    for seed in 0..3 {
        assert_eq!(
            run_with(&fleet, noise(seed, 10 * MIB), "wc -c < f").await,
            "10485760\n"
        );
    }
    // An item's input need not fit twice.
    let laptop = Laptop::new(&fleet);
    laptop.write_inputs(&[20 * MIB]);
    assert_has(
        succeed(&mut laptop.transfer(&fleet, "run", "job", "wc -c < {}")).await,
        "20971520",
    );
}

#[tokio::test]
async fn an_item_runs_again_if_a_cleaner_has_removed_only_the_files() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let has_written = fleet.path("has-written");
    let text = format!(
        "echo x > $PACELINE_OUTPUT_DIR/x; touch {}; {}",
        has_written.display(),
        gate(&fleet.path("go"))
    );
    let job = fleet.submit(script(&text)).await;
    until_true("it has written its file", async || has_written.exists()).await;
    for file in files_in(&fleet.path("cache-w")) {
        fs::remove_file(file).unwrap();
    }
    open(&fleet.path("go"));
    assert_eq!(fleet.finished(&job).await.result["returned_files"], 1);
}
