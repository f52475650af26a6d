//! Command jobs, run in memory with real processes.

mod failures;
mod files;
mod item_lists;
mod output;
mod placeholders;
mod refusals;

use std::ops::Range;

use paceline_command::{RUNNER, TASK_TYPE};
use paceline_workload::{
    Failure, Host, Report, SlotRunner, WorkerSettings,
    testing::{MemoryHost, TestJob},
};
use serde_json::Value;
use tempfile::TempDir;

/// Guardians are this binary run again, with a filter that picks this test.
#[test]
fn a_worker_offers_to_guard_programs_only_with_permission() {
    paceline_usercode::run_guardian_if_asked();
    assert!((RUNNER.make)(&WorkerSettings::default()).unwrap().is_none());
}

/// A job, and one slot to run it in.
struct Rig {
    job: TestJob,
    slot: SlotRunner,
    cache_dir: TempDir,
}

impl Rig {
    fn new(fields: Value) -> Self {
        Self::with_host(fields, MemoryHost::default())
    }

    fn with_host(fields: Value, host: MemoryHost) -> Self {
        let cache_dir = TempDir::new().unwrap();
        let settings = WorkerSettings {
            allow_commands: true,
            cache_dir: cache_dir.path().into(),
            ..Default::default()
        };
        let slot = (RUNNER.make)(&settings).unwrap().unwrap().slot();
        Self {
            job: TestJob::new(TASK_TYPE, fields, host).unwrap(),
            slot,
            cache_dir,
        }
    }

    /// Runs a chunk and counts what it finished. A failure is taken to be the item's last.
    fn run(&mut self, items: Range<u64>) -> Report {
        let report = self.job.run(&mut self.slot, items.clone(), 600.0);
        self.job.count(items.start, &report).unwrap();
        if let Some(error) = &report.error {
            let failure = Failure {
                item: items.start + report.done,
                attempts: 1,
                worker_name: "test",
                error,
            };
            self.job
                .host
                .write(self.job.plan.fail(&mut self.job.tally, failure))
                .unwrap();
        }
        report
    }

    /// Runs every item and gives the job's standard output.
    fn finish(&mut self) -> Vec<u8> {
        let mut next = 0;
        while next < self.job.items {
            let report = self.run(next..self.job.items);
            assert_eq!(report.error, None);
            next += report.done;
        }
        self.job.conclude();
        self.job.output(&[]).unwrap()
    }
}

fn printed(fields: Value) -> String {
    String::from_utf8(Rig::new(fields).finish()).unwrap()
}
