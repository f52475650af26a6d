//! Command jobs, from their flags, items and files to their output.

use crate::support::*;

fn lines(numbers: std::ops::Range<u32>) -> String {
    numbers.map(|number| format!("{number}\n")).collect()
}

fn command(fleet: &Fleet, arguments: &[&str]) -> std::process::Command {
    fleet.paceline(&[&["run", "command"], arguments].concat())
}

#[tokio::test]
async fn each_placeholder_form_gives_all_output_in_item_order() {
    let fleet = fleet(&[]).await;
    let _a = fleet
        .worker("a", &words("--allow-commands --slots 2"))
        .await;
    let _b = fleet.worker("b", COMMANDS).await;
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
    let mut with_no_items = command(&fleet, &words("--items-file - -- echo {}"));
    assert_eq!(printed(&mut with_no_items), "");
}

#[tokio::test]
async fn items_come_from_standard_input_a_csv_or_another_job_and_are_never_code() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let odd = b"a b\0$(echo no)\0caf\xe9\nx\0";
    let flags = ["--items-file", "-", "-0", "-c", "printf '%s\\0' {}"];
    assert_eq!(run_with_input(&mut command(&fleet, &flags), odd).bytes, odd);

    let sheet = "\u{feff}id;name\r\n1;\"x; y\"\r\n2;z\r\n".as_bytes();
    let flags = words("--items-file - --column name -- echo {}");
    let ran = run_with_input(&mut command(&fleet, &flags), sheet);
    assert_eq!(ran.stdout, "x; y\nz\n");
    let source = fleet.submit(script("seq 0 19999")).await;
    let flags = format!("--items-from {source} -- printf %s\\n {{items}}");
    let ran = run(&mut command(&fleet, &words(&flags)));
    assert_eq!(ran.stdout, lines(0..20000));
}

#[tokio::test]
async fn files_go_out_and_come_back_without_a_shared_disk() {
    let fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let large: Vec<u8> = (0..5_000_000).map(|_| rand::random()).collect();
    std::fs::create_dir(fleet.path("in")).unwrap();
    std::fs::write(fleet.path("in/large"), &large).unwrap();
    let mut flags = words("--file in --item copy --output-dir back -c");
    flags.push("tee $PACELINE_OUTPUT_DIR/{} < in/large");
    assert!(run(&mut command(&fleet, &flags)).bytes == large);
    assert!(std::fs::read(fleet.path("back/copy")).unwrap() == large);
}

#[tokio::test]
async fn output_streams_while_the_job_runs_and_across_a_restart_and_ctrl_c_cancels() {
    let mut fleet = fleet(&[]).await;
    let _worker = fleet.worker("w", COMMANDS).await;
    let script = format!("{}; echo item {{}}.", gate(&fleet.path("go{}")));
    let flags = words("-q --job-id j --range 3 --max-chunk-items 1 -c");
    let mut running = Process::spawn(command(&fleet, &flags).arg(script));
    open(&fleet.path("go0"));
    running.until_logged("item 0.").await;
    fleet.scheduler.restart().await;
    open(&fleet.path("go1"));
    running.until_logged("item 1.").await;
    running.signal(Signal::INT);
    assert_eq!(running.wait().await.code(), Some(130));
    assert_eq!(running.log().as_str(), "item 0.\nitem 1.\n");
    assert_eq!(
        fleet.status(&job_id("j")).await.job.status,
        Status::Canceled
    );
}

#[tokio::test]
async fn a_bad_item_is_found_listed_and_alone_run_again_by_a_retry() {
    let fleet = fleet(&[]).await;
    let _a = fleet.worker("a", COMMANDS).await;
    let _b = fleet.worker("b", COMMANDS).await;
    let fixed = fleet.path("fixed");
    let text = format!(
        "for i in {{items}}; do echo $i; [ $i != 37 -o -e {} ] || {{ echo oops >&2; exit 9; }}; done",
        fixed.display()
    );
    let fields = json!({"range": {"end": 60}, "keep_going": true, "max_retries": 1});
    let job = fleet.submit(with(script(&text), fields)).await;
    let failed = fleet.ended(&job).await;
    let failure = &failed.result["failures"][0];
    assert_eq!(failed.job.status, Status::Failed);
    assert_eq!(failed.result["succeeded"], 59);
    assert_eq!(failed.result["failed"], 1);
    assert_eq!(failure["item"], "37");
    assert_eq!(failure["exit_code"], 9);
    assert_eq!(failure["stderr"], "oops\n");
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
        .filter(|chunk| chunk.start == 37 && chunk.end == 38)
        .map(|chunk| &chunk.worker_name)
        .collect();
    assert!(alone.len() == 2 && alone[0] != alone[1], "{alone:?}");

    open(&fixed);
    printed(&mut fleet.paceline(&["retry", job.as_str()]));
    assert_eq!(fleet.finished(&job).await.result["output"], lines(0..60));
    assert_eq!(fleet.chunks(&job).await.len(), before.len() + 1);
}

#[tokio::test]
async fn a_missing_program_is_named() {
    let mut command = local(&words("command --max-retries 0 -- no-such-program"));
    let ran = run(&mut command);
    assert_eq!(ran.code, 1);
    assert_has(ran.stderr, "cannot run no-such-program");
}
