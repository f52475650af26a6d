//! A slot while its command runs: it needs no thread, and it ends the command when it must.

use std::{fs, path::Path, sync::Arc};

use serde_json::json;
use tempfile::TempDir;
use tokio::{runtime, task::JoinSet, time};

use crate::rig::{DEADLINE, Flag, NO_TIME_LIMIT, Rig, run_async};

#[test]
fn many_commands_run_at_once_on_two_threads() {
    const SLOTS: usize = 16;
    // No command ends until all have started.
    let started = TempDir::new().unwrap();
    let script = format!("touch $$; until [ $(ls | wc -l) = {SLOTS} ]; do sleep 0.1; done");
    let fields = json!({"command": script, "cwd": started.path()});
    let runtime = runtime::Builder::new_current_thread()
        .max_blocking_threads(1)
        .enable_all()
        .build()
        .unwrap();
    let mut slots = JoinSet::new();
    for _ in 0..SLOTS {
        let mut rig = Rig::new(fields.clone());
        let mut run = rig.chunk_run(0..1, NO_TIME_LIMIT);
        let chunk = async move {
            let report = run_async(&mut rig.slot, &mut run).await;
            drop(rig);
            report.done
        };
        slots.spawn_on(chunk, runtime.handle());
    }
    let done = runtime.block_on(async { time::timeout(DEADLINE, slots.join_all()).await });
    assert_eq!(done.unwrap(), [1; SLOTS]);
}

#[test]
fn a_timeout_ends_a_command_that_is_silent_or_floods_its_log() {
    for script in ["exec sleep 600", "exec yes >&2"] {
        let mut rig = Rig::new(json!({"command": script}));
        let mut run = rig.chunk_run(0..1, NO_TIME_LIMIT);
        let context = Arc::make_mut(&mut run.chunk).context.as_mut().unwrap();
        context.timeout_seconds = Some(0.2);
        let error = rig.run_beside(run, || {}).error.unwrap();
        assert!(
            error.message.contains("timed out after 200.0ms"),
            "{script}"
        );
        assert_eq!(error.signal, Some(15));
    }
}

#[test]
fn files_past_the_limit_end_a_command_that_is_still_running() {
    let script = "head -c 2000 /dev/zero > \"$PACELINE_OUTPUT_DIR/big\"; sleep 600";
    let mut rig = Rig::new(json!({"command": script, "max_output_bytes": 1000}));
    let error = rig.run(0..1).error.unwrap();
    assert!(error.message.contains("limit of 1000 bytes"), "{error:?}");
}

#[test]
fn a_stopped_chunk_kills_a_command_that_ignores_sigterm_and_reports_the_items_before() {
    let folder = TempDir::new().unwrap();
    let is_stuck = Flag::new();
    let script = format!(
        "echo {{}}; [ {{}} = 0 ] && exit; trap '' TERM; echo $$ > id; {}; sleep 600",
        is_stuck.raise_script()
    );
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 3}, "cwd": folder.path()}));
    let run = rig.chunk_run(0..3, NO_TIME_LIMIT);
    let signals = run.signals.clone();
    let report = rig.run_beside(run, || {
        is_stuck.wait();
        signals.stop.raise();
    });

    assert_eq!(report.error, None);
    rig.job.count(0, &report).unwrap();
    assert_eq!(rig.stdout(), b"0\n");
    let id = fs::read_to_string(folder.path().join("id")).unwrap();
    assert!(!Path::new("/proc").join(id.trim()).exists());
}

#[test]
fn a_command_that_kills_its_guardian_fails_and_the_slot_goes_on() {
    let script = "if [ {} = 0 ]; then kill -9 $PPID; sleep 600; fi";
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 2}}));
    let error = rig.run(0..1).error.unwrap();
    assert!(
        error.message.contains("parent process was killed"),
        "{error:?}"
    );
    assert_eq!(rig.run(1..2).done, 1);
}
