//! `paceline run --local walk` without a private fleet, which would take longer to start than many walks take.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, anyhow};
use paceline_in_process::Job;
use paceline_program::{Exit, misuse, stop_signal};
use paceline_system::files::raise_open_file_limit;
use paceline_workload::{AllowedPath, Submitter, WorkerSettings};
use serde_json::Value;

use crate::{
    job_flags::given_fields,
    print::{self, Progress, Warnings, units},
    temporary::TemporaryFile,
};

const TASK_TYPE: &str = "walk";
/// Each slot keeps some of the directories above it open.
const WANTED_FILES: u64 = 1 << 16;

/// Walks as a job with these fields would, and prints the report.
pub async fn run(fields: Value, slots: Option<u32>, is_quiet: bool) -> anyhow::Result<()> {
    let began = Instant::now();
    let job = start(fields, slots)?;
    let stop = stop_signal()?;
    let mut warnings = Warnings::default();
    let followed = follow(&job, began, &mut warnings, is_quiet);
    let result = stop.run_until_cancelled(followed).await;
    let result = result
        .ok_or(Exit::INTERRUPTED)?
        .context("the walk failed")?;

    for warning in warnings.take_new_in(&[&result]) {
        print::note(warning);
    }
    print::result(TASK_TYPE, &result)?;
    if !is_quiet {
        let took = units::duration(began.elapsed().as_secs_f64());
        let rate = rate(job.items_done(), began);
        print::note(format_args!("finished in {took} at {rate}"));
    }
    Ok(())
}

fn start(fields: Value, slots: Option<u32>) -> anyhow::Result<Arc<Job>> {
    let task_type = paceline_workloads::find(TASK_TYPE).expect("a built-in task type");
    let fields = given_fields(fields).into();
    let draft = (task_type.draft)(fields, &Submitter::default()).map_err(misuse)?;

    let slots = slots.unwrap_or_else(paceline_worker::default_slots) as usize;
    let everything = AllowedPath {
        name: "/".into(),
        local: "/".into(),
    };
    let settings = WorkerSettings {
        name: "this machine".into(),
        slots,
        allow_paths: vec![everything],
        ..Default::default()
    };
    let runner_type = paceline_workloads::find_runner(TASK_TYPE).expect("a built-in task type");
    let runner = (runner_type.make)(&settings).map_err(|cause| anyhow!(cause))?;
    let runner = runner.expect("settings that allow walks");

    raise_open_file_limit(WANTED_FILES);
    let scratch = TemporaryFile::new()?.into_file()?;
    Ok(Job::start(task_type, draft, runner, slots, scratch)?)
}

/// Shows progress and warnings until the job has its result.
async fn follow(
    job: &Arc<Job>,
    began: Instant,
    warnings: &mut Warnings,
    is_quiet: bool,
) -> anyhow::Result<Value> {
    let waited_for = job.clone();
    let mut result = tokio::task::spawn_blocking(move || waited_for.result());
    let progress = Progress::new(is_quiet);
    let interval = Duration::from_secs_f64(progress.interval_seconds());
    loop {
        if let Ok(result) = tokio::time::timeout(interval, &mut result).await {
            return Ok(result??);
        }
        for warning in warnings.take_new_in(&[&job.summary()?]) {
            progress.suspend(|| print::note(warning));
        }
        let entries = job.items_done();
        let mut text = format!("{} so far  {}", units::count(entries), rate(entries, began));
        if let Some(reason) = job.waiting_reason()? {
            text += &format!("  waiting: {reason}");
        }
        progress.show_text(0.0, text);
    }
}

fn rate(entries: u64, began: Instant) -> String {
    let per_second = entries as f64 / began.elapsed().as_secs_f64();
    format!("{}/s", units::short(per_second))
}
