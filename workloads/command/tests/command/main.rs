//! Command jobs, run in memory with real processes.

mod columns;
mod failures;
mod files;
mod item_lists;
mod logs;
mod output;
mod placeholders;
mod refusals;
mod reuse;
mod rig;
mod slow_items;
mod usage;
mod waiting;

use paceline_command::RUNNER;
use paceline_workload::WorkerSettings;

/// Guardians are this binary run again, with a filter that picks this test.
#[test]
fn a_worker_needs_permission_to_guard_programs() {
    paceline_usercode::run_guardian_if_asked();
    assert!((RUNNER.make)(&WorkerSettings::default()).unwrap().is_none());
}
