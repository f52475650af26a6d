//! Items get the cores, the memory and the GPUs that they need, and no worker is oversubscribed.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
    time::{Duration, Instant},
};

use crate::support::*;

/// A worker of eight slots that runs commands, with these further flags.
async fn worker(fleet: &Fleet, name: &str, flags: &str) -> Process {
    let flags = format!("--allow-commands --slots 8 {flags}");
    fleet.worker(name, &words(&flags)).await
}

/// Shell code that holds this much memory for half a second, and then goes on only if it succeeded.
fn hold(mebibytes: u32) -> String {
    format!(
        "python3 -c \"import time; data = b'x' * ({mebibytes} << 20); time.sleep(0.5)\" || exit"
    )
}

/// Shell code that notes in `log` when `work` begins and ends, each time with these words.
fn noted(log: &Path, words: &str, work: &str) -> String {
    let log = log.display();
    format!("echo begin {words} >> {log}; {work}; echo end {words} >> {log}")
}

/// For each of the words that were [`noted`], the most items that had it at once.
fn most_at_once(log: &Path) -> BTreeMap<String, u32> {
    let mut running = BTreeMap::<String, u32>::new();
    let mut most = BTreeMap::new();
    for line in fs::read_to_string(log).unwrap().lines() {
        let (event, words) = line.split_once(' ').unwrap();
        for word in words.split([' ', ',']) {
            let count = running.entry(word.into()).or_default();
            if event == "begin" {
                *count += 1;
            } else {
                *count -= 1;
            }
            let highest: &mut u32 = most.entry(word.into()).or_default();
            *highest = (*highest).max(*count);
        }
    }
    most
}

fn output_lines(output: &Value) -> BTreeSet<&str> {
    output.as_str().unwrap().lines().collect()
}

#[tokio::test]
async fn a_job_learns_its_memory_and_settles_at_what_fits_without_spending_an_attempt() {
    let fleet = fleet(&[]).await;
    let _worker = worker(&fleet, "w", "--memory 700MiB").await;
    let log = fleet.path("log");
    let text = noted(&log, "{}", &hold(250));
    let fields = json!({"range": {"end": 14}, "max_retries": 0});
    fleet.run(with(script(&text), fields)).await;

    // From the second end on, the need is known. A run that was stopped before then has no end.
    let text = fs::read_to_string(&log).unwrap();
    let mut running = BTreeSet::new();
    let mut ends = 0;
    let mut most = 0;
    for line in text.lines() {
        match line.split_once(' ').unwrap() {
            ("begin", item) if ends >= 2 => assert!(running.insert(item), "{text}"),
            ("begin", _) => {}
            (_, item) => {
                running.remove(item);
                ends += 1;
            }
        }
        most = most.max(running.len());
    }
    assert_eq!(ends, 14, "{text}");
    assert_eq!(most, 2, "{text}");
}

#[tokio::test]
async fn an_item_that_is_too_large_for_one_worker_moves_to_a_larger_one() {
    let fleet = fleet(&[]).await;
    let mut small = worker(&fleet, "small", "--memory 100MiB").await;
    let _large = worker(&fleet, "large", "--memory 600MiB").await;
    let text = format!("{}; echo $PACELINE_WORKER_NAME; : {{}}", hold(200));
    // There are more items than the large worker has slots, so the small one gets some.
    let fields = json!({"range": {"end": 10}, "max_retries": 0});
    let status = fleet.run(with(script(&text), fields)).await;
    assert_eq!(status.result["output"], "large\n".repeat(10));
    small.until_logged("was stopped at").await;
}

#[tokio::test]
async fn an_item_that_no_worker_can_hold_fails_with_its_peak_and_the_most_on_offer() {
    let fleet = fleet(&[]).await;
    let _small = worker(&fleet, "small", "--memory 100MiB").await;
    let _large = worker(&fleet, "large", "--memory 150MiB").await;
    let job = fleet.submit(script(&hold(300))).await;
    let status = fleet.ended(&job).await.job;
    assert_eq!(status.status, Status::Failed);

    let error = status.error.unwrap();
    assert_has(&error, "the largest worker has 150 MiB");
    // The worker measures the item while it grows, so the peak is anywhere above the worker's limit.
    let (_, from_peak) = error.split_once("a peak of ").unwrap();
    let (peak, _) = from_peak.split_once(" MiB").unwrap();
    if peak != "just over 150" {
        let mebibytes: u32 = peak.parse().unwrap();
        assert!((151..320).contains(&mebibytes), "{error}");
    }
}

#[tokio::test]
async fn a_job_that_asks_for_a_little_more_memory_than_any_worker_has_is_told_how_much() {
    let fleet = fleet(&[]).await;
    let _worker = worker(&fleet, "w", "--memory 2GiB").await;
    let fields = json!({"resources": {"memory": "2051MiB"}});
    let job = fleet.submit(with(script("true"), fields)).await;
    let reason = "2 GiB of memory; that is 3 MiB too little memory";
    until_waiting_for(&fleet, &job, reason).await;
}

#[tokio::test]
async fn each_item_sees_only_its_own_gpus_and_fractions_share_a_device() {
    let fleet = fleet(&[]).await;
    let _worker = worker(&fleet, "w", "--gpus 0,1").await;
    for (gpus, items_per_device) in [(1.0, 1), (0.5, 2), (2.0, 1)] {
        let log = fleet.path(&format!("log-{gpus}"));
        let text = noted(&log, "$CUDA_VISIBLE_DEVICES", ": {}; sleep 0.5");
        let fields = json!({"range": {"end": 6}, "resources": {"gpus": gpus}});
        fleet.run(with(script(&text), fields)).await;
        let expected = ["0", "1"].map(|device| (device.to_string(), items_per_device));
        assert_eq!(most_at_once(&log), expected.into(), "{gpus} GPUs each");
    }
}

#[tokio::test]
async fn gpus_and_spare_cores_work_on_one_job_at_once() {
    let fleet = fleet(&[]).await;
    let _worker = worker(&fleet, "w", "--gpus 0,1").await;
    let log = fleet.path("log");
    let work = "sleep 0.5; echo \"$OMP_NUM_THREADS [$CUDA_VISIBLE_DEVICES]\"; : {}";
    let fields = json!({
        "range": {"end": 12},
        "resources": [{"gpus": 1}, {"cpus": 3}],
        "env": {"CUDA_VISIBLE_DEVICES": "7"},
    });
    let text = noted(&log, "item", work);
    let status = fleet.run(with(script(&text), fields)).await;
    let seen = output_lines(&status.result["output"]);
    assert_eq!(seen, ["1 [0]", "1 [1]", "3 []"].into());
    assert_eq!(most_at_once(&log)["item"], 4);
}

#[tokio::test]
async fn a_wide_item_starts_soon_on_a_worker_that_is_full_of_short_ones() {
    let fleet = fleet(&[]).await;
    let _worker = worker(&fleet, "w", "--gpus none").await;
    let short = with(
        script("sleep 0.1; : {}"),
        json!({"range": {"end": 100_000}}),
    );
    let short = fleet.submit(short).await;
    until_more_done(&fleet, &short, 100).await;

    let submitted = Instant::now();
    let wide = json!({"resources": {"cpus": 8}});
    let status = fleet.run(with(script("echo $MKL_NUM_THREADS"), wide)).await;
    assert!(
        submitted.elapsed() < Duration::from_secs(4),
        "{:?}",
        submitted.elapsed()
    );
    assert_eq!(status.result["output"], "8\n");
}

#[tokio::test]
async fn a_worker_that_does_not_count_resources_gets_no_job_that_states_them() {
    let fleet = fleet(&[]).await;
    let (client, old_worker) = fleet.played_worker("old", "command").await;
    let stated = with(script("true"), json!({"resources": {"cpus": 1}}));
    let stated = fleet.submit(stated).await;
    until_waiting_for(&fleet, &stated, "the capability resources").await;

    let later = fleet.submit(script("true")).await;
    assert_eq!(next_chunk(&client, &old_worker).await.job_id, later);

    let _worker = worker(&fleet, "new", "--gpus none").await;
    fleet.finished(&stated).await;
}
