//! The states of jobs and pipelines, for people.

use std::{collections::BTreeMap, io};

use paceline_protocol::{JobStatus, JobSummary, PipelineStatus, Status};

use super::{
    failures::{FailureGroups, how_to_finish},
    needs, progress,
    results::result,
    table::Table,
    text::line,
    units,
    warnings::Warnings,
};

/// How much of a job's error or waiting reason fits in a table.
const MAX_REMARK_CHARS: usize = 100;

/// A job's state and, if it has any, its result so far.
pub fn job_status(status: &JobStatus) -> io::Result<()> {
    let job = &status.job;
    let mut fields = vec![
        ("job", Some(job.job_id.to_string())),
        ("name", job.name.clone()),
        ("user", Some(job.user.to_string())),
        ("type", Some(job.task_type.clone())),
        ("status", Some(job.status.to_string())),
        ("progress", Some(progress::describe(job))),
    ];
    for stuck in &job.stuck_items {
        fields.push(("stuck", Some(needs::stuck_item(stuck))));
    }
    let learnt_memory = needs::learnt_memory(job);
    fields.extend([
        ("idle", job.idle_reason.clone()),
        ("resources", needs::resources(job)),
        (
            "memory",
            learnt_memory.map(|it| format!("{it}, learnt from their peaks")),
        ),
        ("limits", needs::limits(job)),
        (
            "elapsed",
            job.started_at.map(|_| units::duration(job.elapsed_seconds)),
        ),
        ("created", Some(units::time(job.created_at))),
        (
            "pipeline",
            job.pipeline_id.as_ref().map(ToString::to_string),
        ),
        ("error", job.error.clone()),
    ]);
    for (name, value) in fields {
        if let Some(value) = value {
            line(format_args!("{name:9} {value}"))?;
        }
    }
    let so_far = if status.result.is_null() {
        &status.partial_result
    } else {
        &status.result
    };
    if !so_far.is_null() {
        line("")?;
        result(&job.task_type, so_far)?;
        FailureGroups::of_result(so_far).print();
    }
    Warnings::default().print_new(status);
    how_to_finish(status, "");
    Ok(())
}

pub fn pipeline_status(status: &PipelineStatus) -> io::Result<()> {
    let pipeline = &status.pipeline;
    line(format_args!(
        "pipeline {} is {}: {}",
        pipeline.pipeline_id,
        pipeline.status,
        status_counts(&pipeline.counts)
    ))?;
    line("")?;
    job_table(&status.jobs)
}

/// Gives a text such as "2 queued, 1 started".
pub fn status_counts(counts: &BTreeMap<Status, u64>) -> String {
    let mut parts = Vec::new();
    for (status, &count) in counts {
        if count > 0 {
            parts.push(format!("{} {status}", units::count(count)));
        }
    }
    if parts.is_empty() {
        "no jobs".into()
    } else {
        parts.join(", ")
    }
}

pub fn job_table(jobs: &[JobSummary]) -> io::Result<()> {
    let headings = [
        "JOB", "NAME", "USER", "TYPE", "STATUS", ">DONE", ">TIME", "",
    ];
    let rows = jobs.iter().map(|job| {
        let stuck = needs::stuck_items(job);
        let remark = job.error.as_deref().or(job.waiting_reason.as_deref());
        let remark = remark.or(stuck.as_deref());
        [
            job.job_id.to_string(),
            units::or_dash(job.name.as_ref()),
            job.user.to_string(),
            job.task_type.clone(),
            job.status.to_string(),
            format!("{:.0}%", job.percent_complete.floor()),
            units::or_dash(job.started_at.map(|_| units::duration(job.elapsed_seconds))),
            remark
                .unwrap_or_default()
                .chars()
                .take(MAX_REMARK_CHARS)
                .collect(),
        ]
    });
    Table::new(headings, rows).print()
}
