//! How the command line takes a job's needs, and shows them and what holds a job up.

use std::fs;

use crate::support::*;

#[tokio::test]
async fn the_flags_give_a_jobs_resources_and_status_shows_them() {
    let fleet = fleet(&[]).await;
    for (flags, shown) in [
        (
            "--cpus 2 command --memory 700MiB --gpus 0.5",
            "2 cpus, 700 MiB of memory and 0.5 GPU",
        ),
        (
            "command --resources gpus=1,cpus=2 --resources cpus=8",
            "2 cpus and 1 GPU, or 8 cpus",
        ),
    ] {
        let job = printed(&mut fleet.paceline(&words(&format!("submit {flags} -- true"))));
        let status = printed(&mut fleet.paceline(&["status", &job]));
        assert_has(status, &format!("resources {shown}\n"));
    }
}

#[tokio::test]
async fn a_bad_flag_is_misuse_and_says_what_to_write() {
    let fleet = fleet(&[]).await;
    for (flags, advice) in [
        ("command --cpus 2 --resources gpus=1", "cannot be mixed"),
        ("--resources gpus=1 command --memory 1G", "cannot be mixed"),
        ("command --cpus 0", "from 1 to 4096"),
        ("command --memory 512", "add a unit"),
        ("command --gpus 0,1", "how many an item needs"),
        ("command --gpus 1.5", "a fraction of one GPU"),
        ("command --resources gpu=1", "cpus, memory and gpus"),
        ("command --resources cpus", "NAME=VALUE"),
        ("command --resources cpus=1,cpus=2", "given twice"),
        ("command -j 1.5", "not a whole number"),
        ("command --max-starts-per-second inf", "give a number"),
    ] {
        let ran = run(&mut fleet.paceline(&words(&format!("submit {flags} -- true"))));
        assert_eq!(ran.code, 2, "{flags}: {}", ran.stderr);
        assert_has(ran.stderr, advice);
    }
}

#[tokio::test]
async fn a_schedules_pipeline_passes_each_flag_to_the_jobs_that_can_take_it() {
    let fleet = fleet(&[]).await;
    let pipeline = json!({"jobs": [pi(10.0), script("true")]});
    fs::write(fleet.path("both.json"), pipeline.to_string()).unwrap();
    let flags = words("both.json -j 2 --gpus 1 --max-starts-per-second 3");
    let mut add = fleet.paceline(&["schedule", "add", "@yearly"]);
    printed(add.args(flags));
    let schedules = get(&fleet.admin, "/api/schedules").await;
    let jobs = &schedules["items"][0]["pipeline"]["jobs"];
    assert_eq!(jobs[0], with(pi(10.0), json!({"max_running": 2})));
    assert_eq!(jobs[1]["max_running"], 2);
    assert_eq!(jobs[1]["resources"], json!({"gpus": 1.0}));
    assert_eq!(jobs[1]["max_starts_per_second"], 3.0);
}

#[test]
fn a_local_run_takes_what_its_worker_has_and_refuses_more() {
    let fits = words("--slots 2 command --cpus 2 -- printenv PACELINE_SLOT");
    assert_eq!(printed(&mut local(&fits)), "0");
    let too_wide = run(&mut local(&words("--slots 2 command --cpus 3 -- true")));
    assert_eq!(too_wide.code, 2);
    assert_has(
        too_wide.stderr,
        "needs 3 cpus, but --local has one worker, with 2 cpus",
    );
}

#[tokio::test]
async fn workers_shows_the_memory_and_the_gpus_that_are_busy() {
    let fleet = fleet(&[]).await;
    let flags = words("--allow-commands --memory 2G --gpus 0,1");
    let _worker = fleet.worker("w", &flags).await;
    let line = "submit command --memory 512M --gpus 0.5 -- sleep 600";
    let job = job_id(&printed(&mut fleet.paceline(&words(line))));
    assert!(until_running_on(&fleet, &job, "w").await);
    let table = printed(&mut fleet.paceline(&["workers"]));
    assert_has(table, "512 MiB/2 GiB  0.5/2");
}

#[tokio::test]
async fn status_names_a_stuck_item_and_its_worker_and_promises_no_time() {
    let fleet = fleet(&["--stall-seconds", "3"]).await;
    let _worker = fleet
        .worker("holder", &["--allow-commands", "--slots", "2"])
        .await;
    let items = Vec::from_iter((0..50).map(|index| format!("clip-{index}")));
    let job = with(
        script("[ {} != clip-44 ] || sleep 600"),
        json!({"items": items}),
    );
    let job = fleet.submit(job).await;
    fleet
        .until_job(&job, "only a stuck item is left", |status| {
            status.job.items_done == 49 && !status.job.stuck_items.is_empty()
        })
        .await;
    let status = printed(&mut fleet.paceline(&["status", job.as_str()]));
    assert_has(&status, "stuck     item clip-44 has run for ");
    assert_has(&status, " on holder\n");
    assert!(!status.contains(" s left"), "{status}");

    let wait = run(&mut fleet.paceline(&["wait", job.as_str(), "--timeout", "3"]));
    assert_has(wait.stderr, "stuck: item clip-44 has run for ");
}
