//! What is kept of all that items print beside their output.

use paceline_protocol::{LogStream, Printed};
use serde_json::json;

use crate::rig::{Flag, NO_TIME_LIMIT, Rig, wait_until};

fn logged(rig: &Rig) -> Vec<Printed> {
    let batches = rig.job.log.lock();
    batches
        .iter()
        .flat_map(|batch| batch.parts.clone())
        .collect()
}

#[test]
fn what_an_item_prints_reaches_the_log_while_it_runs() {
    let flag = Flag::new();
    let mut rig = Rig::new(
        json!({"command": format!("echo started {{}}; {}", flag.wait_script()), "items": ["a"]}),
    );
    let log = rig.job.log.clone();
    let run = rig.chunk_run(0..1, NO_TIME_LIMIT);
    rig.run_beside(run, || {
        wait_until("the line is logged", || !log.lock().is_empty());
        flag.raise();
    });
    let [printed] = &logged(&rig)[..] else {
        panic!("expected one part");
    };
    assert_eq!(
        (printed.index, printed.stream),
        (Some(0), LogStream::Stdout)
    );
    assert_eq!(printed.text.0, b"started a\n");
}

#[test]
fn a_flood_is_cut_with_its_size_counted_and_takes_nothing_from_the_next_item() {
    let script = "[ {} = 1 ] && head -c 3000000 /dev/zero | tr '\\0' x >&2; echo end of {} >&2";
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 3}}));
    let chunk_log = rig.run(0..3).log.unwrap();
    assert!(chunk_log.starts_with("end of 0\n") && chunk_log.ends_with("xend of 1\nend of 2\n"));

    let parts = logged(&rig);
    let of_flood = || parts.iter().filter(|part| part.index == Some(1));
    let kept: u64 = of_flood().map(|part| part.text.0.len() as u64).sum();
    let skipped: u64 = of_flood().map(|part| part.skipped_bytes).sum();
    assert_eq!(kept + skipped, 3_000_009);
    assert!(kept < 300_000, "{kept}");
    assert_eq!(parts.last().unwrap().text.0, b"end of 2\n");
}

#[test]
fn a_chunk_ends_before_its_items_standard_error_would_be_cut() {
    let mut rig = Rig::new(json!({"command": "printf '%9999s\\n' {} >&2", "range": {"end": 12}}));
    let mut log = String::new();
    let mut next = 0;
    while next < 12 {
        let report = rig.run(next..12);
        assert!(report.log.as_ref().unwrap().len() <= paceline_protocol::MAX_LOG_BYTES);
        log += &report.log.unwrap();
        next += report.done;
    }
    let expected: String = (0..12).map(|item| format!("{item:>9999}\n")).collect();
    assert!(log == expected);
}

#[test]
fn a_failed_items_standard_output_is_in_its_failure_and_not_in_the_jobs_output() {
    let mut rig = Rig::new(json!({"command": "echo said {}; exit {}", "range": {"end": 2}}));
    rig.run(0..2);
    let result = rig.job.conclude();
    assert_eq!(
        (&result["output"], &result["failures"][0]["stdout"]),
        (&json!("said 0\n"), &json!("said 1\n"))
    );
}

#[test]
fn a_helper_that_is_killed_and_a_folder_that_is_missing_are_warned_of() {
    let warnings = |fields| {
        let mut rig = Rig::new(fields);
        rig.finish();
        rig.job.conclude()["warnings"].to_string()
    };
    assert!(warnings(json!({"command": "sleep 600 &"})).contains("were killed"));
    assert!(
        warnings(json!({"command": "true", "submit_dir": "/no/such"}))
            .contains("lacks the folder /no/such")
    );
    assert_eq!(
        warnings(json!({"command": "sleep 0.01 & wait", "submit_dir": "/"})),
        "[]"
    );
}
