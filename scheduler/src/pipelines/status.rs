//! A pipeline as its user sees it.

use std::collections::BTreeMap;

use paceline_protocol::{PipelineId, PipelineStatus, PipelineSummary, Status};

use super::draft::MAX_JOBS;
use crate::{
    caller::Caller,
    jobs,
    refusal::{Refusal, Result},
    state::Term,
    store::{
        Store,
        jobs::{JobFilter, JobRow},
        pipelines::PipelineRow,
    },
};

/// Reads a pipeline with its jobs, oldest first.
pub fn status(term: &Term, caller: &Caller, id: &PipelineId) -> Result<PipelineStatus> {
    let row = find(&term.store, caller, id)?;
    let mut jobs = jobs_of(&term.store, id)?;
    jobs.reverse();
    let mut counts = BTreeMap::new();
    for job in &jobs {
        *counts.entry(job.progress.status).or_default() += 1;
    }
    Ok(PipelineStatus {
        pipeline: summary(row, counts),
        jobs: jobs::summaries(term, &jobs),
    })
}

/// `counts` has an entry for each status that some of the pipeline's jobs have.
pub fn summary(row: PipelineRow, counts: BTreeMap<Status, u64>) -> PipelineSummary {
    PipelineSummary {
        pipeline_id: row.pipeline_id,
        name: row.name,
        user: row.owner,
        status: overall_status(&counts),
        counts,
        schedule_id: row.schedule_id,
        created_at: row.created_at,
    }
}

/// Reads the jobs of a pipeline that the caller may reach. Dependants come before their parents.
pub fn find_jobs(store: &Store, caller: &Caller, id: &PipelineId) -> Result<Vec<JobRow>> {
    find(store, caller, id)?;
    jobs_of(store, id)
}

/// Counts the jobs of a pipeline that the caller may reach.
pub fn count_jobs(store: &Store, caller: &Caller, id: &PipelineId) -> Result<u64> {
    find(store, caller, id)?;
    Ok(store.pipeline_counts(id)?.values().sum())
}

/// Reads a pipeline's jobs, newest first.
pub fn jobs_of(store: &Store, id: &PipelineId) -> Result<Vec<JobRow>> {
    let filter = JobFilter {
        pipeline_id: Some(id.clone()),
        ..JobFilter::default()
    };
    Ok(store.jobs(filter, MAX_JOBS)?)
}

fn find(store: &Store, caller: &Caller, id: &PipelineId) -> Result<PipelineRow> {
    store
        .pipeline(id)?
        .filter(|row| caller.may_reach(&row.owner))
        .ok_or_else(|| Refusal::not_found("pipeline", id))
}

fn overall_status(counts: &BTreeMap<Status, u64>) -> Status {
    let has = |status| counts.contains_key(&status);
    let all_ended = counts.keys().all(|status| status.has_ended());
    let any_ended = counts.keys().any(|status| status.has_ended());
    if all_ended && has(Status::Failed) {
        Status::Failed
    } else if all_ended && has(Status::Canceled) {
        Status::Canceled
    } else if all_ended {
        Status::Finished
    } else if any_ended || has(Status::Started) {
        Status::Started
    } else {
        Status::Queued
    }
}
