//! Items that fail.

use paceline_protocol::{Blame, ChunkError};
use serde_json::{Value, json};

use crate::rig::Rig;

/// Why the first item of a job fails.
fn first_error(fields: Value) -> ChunkError {
    Rig::new(fields).run(0..1).error.unwrap()
}

#[test]
fn a_failed_item_is_listed_and_gives_no_output() {
    let script =
        "echo out {}; echo err {} >&2; touch \"$PACELINE_OUTPUT_DIR\"/{}; [ {} != bad ] || exit 7";
    let mut rig = Rig::new(json!({"command": script, "items": ["a", "bad", "c"]}));
    let report = rig.run(0..3);
    assert_eq!(report.done, 1);
    assert_eq!(report.log.as_deref(), Some("err a\n"));
    rig.run(2..3);
    assert_eq!(rig.stdout(), b"out a\nout c\n");

    let result = rig.job.conclude();
    let failure = json!({
        "item": "bad", "index": 1, "message": "sh exited with code 7", "exit_code": 7, "signal": null,
        "worker_name": "test", "attempts": 1, "stdout": "out bad\n", "stderr": "err bad\n",
    });
    assert_eq!(result["succeeded"], 2);
    assert_eq!(result["failed"], 1);
    assert_eq!(result["returned_files"], 2);
    assert_eq!(result["failures"], json!([failure]));
    let listed = rig.job.output(&[("format", "failures")]).unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&listed).unwrap(), failure);
}

#[test]
fn a_retried_job_waits_again_for_the_items_that_had_failed() {
    let mut rig = Rig::new(json!({"command": "[ {} != 1 ] && echo {}", "range": {"end": 3}}));
    rig.run(0..2);
    rig.run(2..3);
    rig.job.plan.retry(&mut rig.job.tally);
    rig.job.restart();
    assert_eq!(rig.stdout(), b"0\n");
    assert_eq!(rig.job.output(&[("format", "failures")]).unwrap(), b"");
}

#[test]
fn a_program_that_cannot_start_is_named_with_the_cause() {
    let files = json!({"tool": "#!/bin/sh\n", "data": "", "dos": "#!/bin/sh\r\n"});
    for (program, exit_code, cause) in [
        (
            "no-such-program",
            127,
            "cannot run no-such-program: there is no such program",
        ),
        ("tool", 127, "write ./tool"),
        ("./dos", 127, "CR LF"),
        ("./data", 126, "cannot run ./data: it is not executable"),
    ] {
        let error = first_error(json!({"command": [program], "files": files}));
        assert!(error.message.contains(cause), "{error:?}");
        assert_eq!(error.exit_code, Some(exit_code));
        assert_eq!(error.blame, Blame::Item);
    }
}

#[test]
fn a_signal_is_reported_by_name() {
    let error = first_error(json!({"command": "kill -SEGV $$"}));
    assert_eq!(error.signal, Some(11));
    assert_eq!(error.exit_code, None);
    assert!(error.message.contains("SIGSEGV"));
}

#[test]
fn a_flood_of_standard_error_is_cut_in_the_middle() {
    let script = "{ echo first; head -c 5000000 /dev/zero; echo last; } >&2; exit 1";
    let stderr = first_error(json!({"command": script})).stderr.unwrap();
    assert!(stderr.starts_with("first\n"));
    assert!(stderr.ends_with("last\n"));
    assert!(stderr.contains("bytes cut"));
    assert!(stderr.len() < 17_000);
}

#[test]
fn output_past_the_limit_fails_the_item_and_the_slot_goes_on() {
    for flood in [
        "yes",
        "head -c 1000001 /dev/zero > $PACELINE_OUTPUT_DIR/big",
    ] {
        let script = format!("if [ {{}} = 1 ]; then {flood}; else echo {{}}; fi");
        let mut rig =
            Rig::new(json!({"command": script, "range": {"end": 3}, "max_output_bytes": 1e6}));
        let error = rig.run(0..3).error.unwrap();
        assert!(
            error.message.contains("limit of 1000000 bytes"),
            "{error:?}"
        );
        assert_eq!(error.blame, Blame::Item);
        assert_eq!(rig.run(2..3).error, None);
        assert_eq!(rig.stdout(), b"0\n2\n");
    }
}

#[test]
fn a_worker_without_the_jobs_cwd_declines() {
    let error = first_error(json!({"command": "true", "cwd": "/no/such/folder"}));
    assert_eq!(error.blame, Blame::Worker);
    assert!(error.message.contains("/no/such/folder"));
}
