//! What a chunk measures of its commands, and how it stops one for its memory.

use paceline_protocol::MemoryShortage;
use paceline_workload::StopRequest;
use serde_json::json;

use crate::rig::{Flag, NO_TIME_LIMIT, Rig, wait_until};

#[test]
fn each_item_has_its_own_time_and_peak_and_the_failed_one_comes_last() {
    let script = "case {} in
        0) dd if=/dev/zero of=/dev/null bs=100M count=1; sleep 0.02;;
        1) sleep 0.3;;
        2) exit 1;;
    esac";
    let report = Rig::new(json!({"command": script, "range": {"end": 4}})).run(0..4);
    assert_eq!(report.done, 2);
    let [large, slow, failed] = report.usage[..] else {
        panic!("{:?}", report.usage);
    };
    assert_eq!([large.items, slow.items, failed.items], [1; 3]);
    assert!(large.peak_memory_bytes.unwrap() >= 100 << 20);
    assert!(slow.peak_memory_bytes.unwrap() < 50 << 20);
    assert!(slow.seconds >= 0.25);
}

#[test]
fn a_command_that_takes_the_whole_chunk_has_one_entry() {
    let fields = json!({"command": "echo {start} {end}", "range": {"end": 50}});
    let report = Rig::new(fields).run(0..50);
    assert_eq!(report.usage.len(), 1);
    assert_eq!(report.usage[0].items, 50);
}

#[test]
fn a_stop_for_memory_keeps_the_finished_items_and_cannot_be_caught() {
    let is_running = Flag::new();
    let script = format!(
        "trap 'exit 0' TERM; echo {{}}; [ {{}} != 2 ] || {{ {}; sleep 600; }}",
        is_running.raise_script()
    );
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 5}}));
    let run = rig.chunk_run(0..5, NO_TIME_LIMIT);
    let signals = run.signals.clone();
    let gauge = &signals.memory;
    let shortage = MemoryShortage {
        peak_bytes: 300 << 20,
        is_too_large: false,
    };
    let report = rig.run_beside(run, || {
        is_running.wait();
        wait_until("the item is watched", || gauge.running_item().is_some());
        let request = StopRequest {
            held_bytes: shortage.peak_bytes,
            shortage,
        };
        gauge.request_stop(gauge.running_item().unwrap(), request);
    });

    assert_eq!(report.done, 2);
    rig.job.count(0, &report).unwrap();
    assert_eq!(rig.stdout(), b"0\n1\n");
    let error = report.error.unwrap();
    assert_eq!(error.memory_shortage, Some(shortage));
    assert!(
        error.message.contains("stopped at 300 MiB"),
        "{}",
        error.message
    );
}
