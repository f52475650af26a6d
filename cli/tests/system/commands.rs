//! Command jobs, from the command line to the processes on a worker.

use std::path::Path;

use crate::support::*;

fn lines(numbers: std::ops::Range<u32>) -> String {
    numbers.map(|number| format!("{number}\n")).collect()
}

fn command(fleet: &Fleet, arguments: &[&str]) -> std::process::Command {
    fleet.paceline(&[&["run", "command"], arguments].concat())
}

/// A script that starts a grandchild in a session of its own, notes its id, and waits.
fn family(noted: &Path) -> Value {
    script(&format!(
        "(setsid sleep 600 & echo $! > {0}.new; mv {0}.new {0}; wait) & sleep 600",
        noted.display()
    ))
}

async fn noted_pid(noted: &Path) -> rustix::process::Pid {
    let text = until("the grandchild runs", async || {
        std::fs::read_to_string(noted).ok()
    })
    .await;
    std::fs::remove_file(noted).unwrap();
    rustix::process::Pid::from_raw(text.trim().parse().unwrap()).unwrap()
}

async fn until_gone(pid: rustix::process::Pid) {
    until("the grandchild is gone", async || {
        rustix::process::test_kill_process(pid).err()
    })
    .await;
}

#[tokio::test]
async fn each_placeholder_form_gives_all_output_in_item_order() {
    let fleet = fleet(&[]).await;
    let _workers = (
        fleet
            .worker("a", &["--allow-commands", "--slots", "2"])
            .await,
        fleet.worker("b", COMMANDS).await,
    );
    for script in [
        "echo {}",
        "printf '%s\\n' {items}",
        "seq {start} $(({end} - 1))",
    ] {
        assert_eq!(
            run(&mut command(&fleet, &["--range", "5..300", "-c", script])).stdout,
            lines(5..300),
            "{script}"
        );
    }
    assert_eq!(
        printed(&mut command(&fleet, &["--", "echo", "once"])),
        "once"
    );
    assert_eq!(
        printed(&mut command(
            &fleet,
            &["--items-file", "-", "--", "echo", "{}"]
        )),
        ""
    );
}

#[tokio::test]
async fn items_come_from_standard_input_a_csv_or_another_job_and_are_never_code() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let odd = b"a b\0$(echo no)\0caf\xe9\nx\0";
    assert_eq!(
        run_with_input(
            &mut command(
                &fleet,
                &["--items-file", "-", "-0", "-c", "printf '%s\\0' {}"]
            ),
            odd
        )
        .bytes,
        odd
    );
    let sheet = "\u{feff}id;name\r\n1;\"x; y\"\r\n2;z\r\n".as_bytes();
    let ran = run_with_input(
        &mut command(
            &fleet,
            &["--items-file", "-", "--column", "name", "--", "echo", "{}"],
        ),
        sheet,
    );
    assert_eq!(ran.stdout, "x; y\nz\n");
    let source = fleet.submit(script("seq 0 19999")).await;
    assert_eq!(
        run(&mut command(
            &fleet,
            &[
                "--items-from",
                source.as_str(),
                "--",
                "printf",
                "%s\\n",
                "{items}"
            ]
        ))
        .stdout,
        lines(0..20000)
    );
}

#[tokio::test]
async fn files_go_out_and_come_back_without_a_shared_disk() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let large: Vec<u8> = (0..5_000_000).map(|_| rand::random()).collect();
    std::fs::create_dir(fleet.path("in"))
        .and(std::fs::write(fleet.path("in/large"), &large))
        .unwrap();
    let flags = [
        "--file",
        "in",
        "--item",
        "copy",
        "--output-dir",
        "back",
        "-c",
        "tee $PACELINE_OUTPUT_DIR/{} < in/large",
    ];
    assert!(run(&mut command(&fleet, &flags)).bytes == large);
    assert!(std::fs::read(fleet.path("back/copy")).unwrap() == large);
}

#[tokio::test]
async fn output_streams_while_the_job_runs_and_across_a_restart_and_ctrl_c_cancels() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let script = format!("{}; echo item {{}}.", gate(&fleet.path("go{}")));
    let mut running = Process::spawn(&mut command(
        &fleet,
        &[
            "-q",
            "--job-id",
            "j",
            "--range",
            "3",
            "--max-chunk-items",
            "1",
            "-c",
            &script,
        ],
    ));
    open(&fleet.path("go0"));
    running.until_logged("item 0.").await;
    fleet.scheduler.restart().await;
    open(&fleet.path("go1"));
    running.until_logged("item 1.").await;
    running.signal(Signal::INT);
    assert_eq!(
        (running.wait().await.code(), running.log().as_str()),
        (Some(130), "item 0.\nitem 1.\n")
    );
    assert_eq!(
        fleet.status(&"j".parse().unwrap()).await.job.status,
        Status::Canceled
    );
}

#[tokio::test]
async fn a_bad_item_is_found_listed_and_alone_run_again_by_a_retry() {
    let fleet = fleet(&[]).await;
    let _workers = (
        fleet.worker("a", COMMANDS).await,
        fleet.worker("b", COMMANDS).await,
    );
    let mended = fleet.path("mended");
    let text = format!(
        "for i in {{items}}; do echo $i; [ $i != 37 -o -e {} ] || {{ echo oops >&2; exit 9; }}; done",
        mended.display()
    );
    let job = fleet
        .submit(with(
            script(&text),
            json!({"range": {"end": 60}, "keep_going": true, "max_retries": 1}),
        ))
        .await;
    let failed = fleet.ended(&job).await;
    let failure = &failed.result["failures"][0];
    assert_eq!(
        json!([
            failed.job.status,
            failed.result["succeeded"],
            failed.result["failed"]
        ]),
        json!(["failed", 59, 1])
    );
    assert_eq!(
        json!([failure["item"], failure["exit_code"], failure["stderr"]]),
        json!(["37", 9, "oops\n"])
    );
    assert_eq!(
        fleet.output(&job, &[]).await,
        (lines(0..37) + &lines(38..60)).as_bytes()
    );
    assert_has(
        printed(&mut fleet.paceline(&["logs", job.as_str()])),
        "oops",
    );
    let before = fleet.chunks(&job).await;
    let alone: Vec<_> = before
        .iter()
        .filter(|chunk| (chunk.start, chunk.end) == (37, 38))
        .map(|chunk| &chunk.worker_name)
        .collect();
    assert!(alone.len() == 2 && alone[0] != alone[1], "{alone:?}");

    open(&mended);
    printed(&mut fleet.paceline(&["retry", job.as_str()]));
    assert_eq!(fleet.finished(&job).await.result["output"], lines(0..60));
    assert_eq!(fleet.chunks(&job).await.len(), before.len() + 1);
}

#[tokio::test]
async fn a_missing_program_is_named() {
    let ran = run(programs().command("paceline").args([
        "run",
        "--local",
        "command",
        "--max-retries",
        "0",
        "--",
        "no-such-program",
    ]));
    assert_eq!(ran.code, 1);
    assert_has(ran.stderr, "cannot run no-such-program");
}

#[tokio::test]
async fn no_grandchild_outlives_a_cancel_a_timeout_a_lost_lease_or_its_worker() {
    let fleet = fleet(SHORT_LEASE).await;
    let (mut worker, noted) = (fleet.worker("w", COMMANDS).await, fleet.path("pid"));
    let job = fleet.submit(family(&noted)).await;
    let pid = noted_pid(&noted).await;
    fleet.admin.act_on_job(&job, "cancel").await.unwrap();
    until_gone(pid).await;

    let job = fleet
        .submit(with(
            family(&noted),
            json!({"timeout_seconds": 5, "max_retries": 0}),
        ))
        .await;
    until_gone(noted_pid(&noted).await).await;
    assert_has(fleet.ended(&job).await.job.error.unwrap(), "timeout");

    let job = fleet.submit(family(&noted)).await;
    let pid = noted_pid(&noted).await;
    worker.signal(Signal::STOP);
    until("the lease is lost", async || {
        fleet
            .chunks(&job)
            .await
            .pop()
            .filter(|chunk| chunk.outcome == Outcome::Lost)
    })
    .await;
    worker.signal(Signal::CONT);
    until_gone(pid).await;

    let pid = noted_pid(&noted).await;
    worker.kill();
    until_gone(pid).await;
}

#[tokio::test]
async fn a_clean_shutdown_costs_no_attempt_and_the_workers_token_is_not_inherited() {
    let fleet = fleet(&[]).await;
    let (mut first, go) = (fleet.worker("a", COMMANDS).await, fleet.path("go"));
    let job = fleet
        .submit(with(
            script(&format!("{}; env", gate(&go))),
            json!({"max_retries": 0, "env": {"MINE": "1"}}),
        ))
        .await;
    assert!(until_running_on(&fleet, &job, "a").await);
    first.signal(Signal::TERM);
    first.wait().await;
    open(&go);
    let _second = fleet.worker("b", COMMANDS).await;
    let environment = fleet.finished(&job).await.result["output"].to_string();
    assert!(
        environment.contains("MINE=1")
            && !environment.contains(fleet.scheduler.token("worker").secret())
    );
}

#[tokio::test]
async fn an_item_that_keeps_killing_its_worker_fails_and_the_rest_finish() {
    let fleet = fleet(&["--lease-seconds", "1"]).await;
    let (fields, victim) = (
        json!({"range": {"end": 8}, "keep_going": true, "max_retries": 1}),
        fleet.path("victim"),
    );
    let job = fleet
        .submit(with(
            script(&format!(
                "[ {{}} != 5 ] || {{ touch {}; sleep 600; }}",
                victim.display()
            )),
            fields,
        ))
        .await;
    let mut deaths = 0;
    while !fleet.status(&job).await.job.status.has_ended() {
        let _worker = fleet.worker(&format!("w{deaths}"), COMMANDS).await;
        let ended = async || fleet.status(&job).await.job.status.has_ended();
        deaths += until("it strikes", async || {
            if std::fs::remove_file(&victim).is_ok() {
                Some(1)
            } else {
                ended().await.then_some(0)
            }
        })
        .await;
    }
    let result = fleet.status(&job).await.result;
    assert_eq!(
        json!([result["succeeded"], result["failures"][0]["item"]]),
        json!([7, "5"])
    );
    assert!(deaths <= 3, "{deaths}");
}
