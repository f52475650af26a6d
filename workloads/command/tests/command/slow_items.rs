//! A slow item does not hold up the other items of its chunk.

use std::{
    fs::File,
    io::{self, Read},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use paceline_protocol::{UploadId, Upstream};
use paceline_workload::{ChunkRun, Download, Link, Report};
use serde_json::json;

use crate::rig::{Flag, NO_TIME_LIMIT, Rig, wait_until};

/// More than a result, a pipe or a slot's memory holds.
const LARGE: usize = 1_500_000;

/// Runs a chunk of three items, and recalls it once item 1 has raised `is_running`. That item gets
/// its `may_end` only after the early report. Gives the early report and the final one.
fn recall_during_item_1(
    rig: &mut Rig,
    run: ChunkRun,
    is_running: &Flag,
    may_end: &Flag,
) -> [Report; 2] {
    let signals = run.signals.clone();
    let early_reports = rig.job.early_reports.clone();
    let last = rig.run_beside(run, || {
        is_running.wait();
        signals.recall.raise();
        wait_until("the chunk reports early", || {
            !early_reports.lock().is_empty()
        });
        may_end.raise();
    });
    [only_early_report(rig), last]
}

fn only_early_report(rig: &Rig) -> Report {
    let mut early_reports = rig.job.early_reports.lock();
    assert_eq!(early_reports.len(), 1);
    early_reports.remove(0)
}

#[test]
fn a_recalled_chunk_reports_its_finished_items_while_the_slow_one_runs_on() {
    for bytes in [3, LARGE] {
        let is_running = Flag::new();
        let may_end = Flag::new();
        let script = format!(
            "head -c {bytes} /dev/zero | tr '\\0' {{}}; echo log {{}} >&2; \
             touch \"$PACELINE_OUTPUT_DIR/{{}}\"; [ {{}} = 0 ] || {{ {}; {}; }}; echo end",
            is_running.raise_script(),
            may_end.wait_script()
        );
        let mut rig = Rig::new(json!({"command": script, "range": {"end": 3}}));
        let run = rig.chunk_run(0..3, NO_TIME_LIMIT);
        let [early, last] = recall_during_item_1(&mut rig, run, &is_running, &may_end);

        let mut expected = String::new();
        for (item, report) in [(0, early), (1, last)] {
            assert_eq!(report.done, 1);
            assert_eq!(report.error, None);
            assert_eq!(report.log, Some(format!("log {item}\n")));
            rig.job.count(item, &report).unwrap();
            expected += &item.to_string().repeat(bytes);
            expected += "end\n";
            assert!(
                rig.stdout() == expected.as_bytes(),
                "item {item} of {bytes}"
            );
        }
        assert_eq!(rig.job.conclude()["returned_files"], 2);
    }
}

#[test]
fn a_slow_item_is_held_to_the_output_limit_across_the_early_report() {
    let is_running = Flag::new();
    let may_end = Flag::new();
    let script = format!(
        "printf 123456; [ {{}} = 0 ] || {{ {}; {}; printf 123456; }}",
        is_running.raise_script(),
        may_end.wait_script()
    );
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 3}, "max_output_bytes": 10}));
    let run = rig.chunk_run(0..3, NO_TIME_LIMIT);
    let [early, last] = recall_during_item_1(&mut rig, run, &is_running, &may_end);
    assert_eq!(early.done, 1);
    assert_eq!(last.done, 0);
    assert!(last.error.unwrap().message.contains("limit of 10 bytes"));
}

#[test]
fn a_slow_first_item_gives_back_the_others_at_the_time_limit() {
    let may_end = Flag::new();
    let script = format!("echo {{}}; {}", may_end.wait_script());
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 3}}));
    let run = rig.chunk_run(0..3, 1.2);
    let clock = run.clone();
    let early_reports = rig.job.early_reports.clone();
    let last = rig.run_beside(run, || {
        wait_until("the chunk reports early", || {
            !early_reports.lock().is_empty()
        });
        assert!(clock.is_over());
        may_end.raise();
    });
    assert_eq!(only_early_report(&rig).done, 0);
    assert_eq!(last.done, 1);
    rig.job.count(0, &last).unwrap();
    assert_eq!(rig.stdout(), b"0\n");
}

#[test]
fn there_is_no_early_report_unless_a_slow_item_holds_up_others_in_a_chunk_that_is_over() {
    for (script, items, time_limit) in [
        (": {}", 3, 0.0),
        ("sleep 1.2; : {}", 1, 0.0),
        ("sleep 1.2; : {items}", 3, 0.0),
        ("[ {} != 1 ] || sleep 1.2", 3, NO_TIME_LIMIT),
    ] {
        let mut rig = Rig::new(json!({"command": script, "range": {"end": items}}));
        let report = rig.job.run(&mut rig.slot, 0..items, time_limit);
        assert_eq!(report.error, None);
        assert!(rig.job.early_reports.lock().is_empty(), "{script}");
    }
}

#[test]
fn the_slow_item_keeps_printing_while_the_finished_items_output_is_uploaded() {
    let is_running = Flag::new();
    let is_uploading = Flag::new();
    let has_printed = Flag::new();
    let script = format!(
        "[ {{}} = 0 ] || {{ {}; {}; }}; head -c {LARGE} /dev/zero; [ {{}} = 0 ] || {}",
        is_running.raise_script(),
        is_uploading.wait_script(),
        has_printed.raise_script()
    );
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 3}}));
    let mut run = rig.chunk_run(0..3, NO_TIME_LIMIT);
    before_each_upload(&mut run, move || {
        is_uploading.raise();
        has_printed.wait();
        Ok(())
    });
    let [early, last] = recall_during_item_1(&mut rig, run, &is_running, &Flag::new());
    rig.job.count(0, &early).unwrap();
    rig.job.count(1, &last).unwrap();
    assert!(rig.stdout() == vec![0; 2 * LARGE]);
}

#[test]
fn no_item_counts_if_the_finished_items_output_cannot_be_uploaded() {
    let is_running = Flag::new();
    let script = format!(
        "head -c {LARGE} /dev/zero; [ {{}} = 0 ] || {{ {}; sleep 600; }}",
        is_running.raise_script()
    );
    let mut rig = Rig::new(json!({"command": script, "range": {"end": 3}}));
    let mut run = rig.chunk_run(0..3, NO_TIME_LIMIT);
    before_each_upload(&mut run, || Err(io::Error::other("the disk is full")));
    let signals = run.signals.clone();
    let last = rig.run_beside(run, || {
        is_running.wait();
        signals.recall.raise();
    });
    assert!(rig.job.early_reports.lock().is_empty());
    assert_eq!(last.done, 0);
    let message = last.error.unwrap().message;
    assert_eq!(
        message,
        "cannot send the command's output: the disk is full"
    );
}

/// Lets a test delay or fail a chunk's uploads.
fn before_each_upload(
    run: &mut ChunkRun,
    hook: impl Fn() -> io::Result<()> + Send + Sync + 'static,
) {
    run.link = Arc::new(HookedLink {
        link: run.link.clone(),
        before_upload: hook,
    });
}

struct HookedLink<Hook> {
    link: Arc<dyn Link>,
    before_upload: Hook,
}

impl<Hook: Fn() -> io::Result<()> + Send + Sync> Link for HookedLink<Hook> {
    fn upload(&self, file: &File) -> io::Result<UploadId> {
        (self.before_upload)()?;
        self.link.upload(file)
    }

    fn upload_all(&self, paths: &[PathBuf]) -> io::Result<Vec<UploadId>> {
        (self.before_upload)()?;
        self.link.upload_all(paths)
    }

    fn asset(&self, name: &str, request: &[u8]) -> io::Result<Box<dyn Read + Send>> {
        self.link.asset(name, request)
    }

    fn download(&self, id: &UploadId) -> io::Result<Download> {
        self.link.download(id)
    }

    fn upstream(&self) -> io::Result<Vec<Upstream>> {
        self.link.upstream()
    }

    fn log(&self, _: paceline_protocol::PrintedBatch) {}

    fn report_early(&self, finished: Report, took: Duration) {
        self.link.report_early(finished, took);
    }
}

#[test]
fn a_recall_waits_only_a_quarter_of_a_second_for_the_running_item() {
    let mut rig = Rig::new(json!({"command": "sleep 0.9; : {}", "range": {"end": 3}}));
    let run = rig.chunk_run(0..3, NO_TIME_LIMIT);
    let signals = run.signals.clone();
    let last = rig.run_beside(run, || {
        wait_until("the item runs", || signals.memory.running_item().is_some());
        signals.recall.raise();
        wait_until("the item ends", || signals.memory.running_item().is_none());
    });
    assert_eq!(only_early_report(&rig).done, 0);
    assert_eq!(last.error, None);
}
