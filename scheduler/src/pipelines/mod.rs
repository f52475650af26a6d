//! Graphs of jobs, which are created whole or not at all.

mod order;

use std::collections::BTreeMap;

use paceline_protocol::{
    CreatePipeline, Invalid, JobId, PipelineCreated, PipelineId, PipelineSummary, ScheduleId,
    Status, Time,
};

use crate::{
    checks::check_name,
    fingerprint::fingerprint,
    jobs::{self, Caller, Drafted, Origin, Request},
    refusal::{Refusal, Result},
    store::{
        Store,
        jobs::{JobFilter, JobRow},
        pipelines::{self, PipelineRow},
        xcom::DEFAULT_NAMESPACE,
    },
    term::{Core, Term},
};

pub const MAX_JOBS: usize = 100_000;
/// Each is stored with its parent's name, and all in one commit.
const MAX_EDGES: usize = 250_000;

/// A pipeline whose jobs have passed their checks. Parents come before their dependants.
pub struct DraftedPipeline {
    pub row: PipelineRow,
    pub jobs: Vec<Drafted>,
    /// The ids that its user chose.
    pub own_ids: Vec<JobId>,
}

/// Creates a pipeline, or finds that this very request has done so before. True if it is new.
pub fn create(
    term: &Term,
    caller: &Caller,
    body: CreatePipeline,
) -> Result<(PipelineCreated, bool)> {
    let pipeline = draft(term, caller, body, None)?;
    let pipeline_id = pipeline.row.pipeline_id.clone();
    let _admission = term.admission.write();
    if let Some(old) = term.store.pipeline(&pipeline_id)? {
        if (&old.owner, &old.body_sha256) != (&caller.0, &pipeline.row.body_sha256) {
            return Err(Refusal::taken("pipeline", pipeline_id));
        }
        let jobs = by_name(&jobs_of(&term.store, &pipeline_id)?);
        return Ok((PipelineCreated { pipeline_id, jobs }, false));
    }
    for id in &pipeline.own_ids {
        if term.store.job(id)?.is_some() {
            return Err(Refusal::conflict(format!("job {id} exists already")));
        }
    }
    let jobs = by_name(pipeline.jobs.iter().map(|job| &job.row));
    admit(term, caller, pipeline, |_| {})?;
    Ok((PipelineCreated { pipeline_id, jobs }, true))
}

/// The caller holds [`Term::admission`].
pub fn admit(
    term: &Term,
    caller: &Caller,
    pipeline: DraftedPipeline,
    beside: impl FnOnce(&mut Core),
) -> Result<()> {
    let DraftedPipeline { row, jobs, .. } = pipeline;
    jobs::admit(term, caller, jobs, |core| {
        let row = PipelineRow {
            serial: core.next_serial(),
            ..row
        };
        core.write([pipelines::insert(&row)]);
        beside(core);
    })
    .map(drop)
}

pub fn draft(
    term: &Term,
    caller: &Caller,
    body: CreatePipeline,
    schedule_id: Option<&ScheduleId>,
) -> Result<DraftedPipeline, Invalid> {
    if !(1..=MAX_JOBS).contains(&body.jobs.len()) {
        return Err(Invalid::field(
            "jobs",
            format!("must hold 1 to {MAX_JOBS} jobs, not {}", body.jobs.len()),
        ));
    }
    body.name
        .as_deref()
        .map(|name| check_name("name", name))
        .transpose()?;
    if body
        .pipeline_id
        .as_ref()
        .is_some_and(|id| id.as_str() == DEFAULT_NAMESPACE)
    {
        return Err(Invalid::field(
            "pipeline_id",
            "is the name of the default XCom namespace; choose another",
        ));
    }
    let prints: Vec<_> = body.jobs.iter().map(fingerprint).collect();
    let row = PipelineRow {
        serial: 0,
        body_sha256: fingerprint(&serde_json::json!([body.name, prints])),
        pipeline_id: body.pipeline_id.unwrap_or_else(PipelineId::random),
        owner: caller.0.clone(),
        name: body.name,
        schedule_id: schedule_id.cloned(),
        created_at: Time::now(),
    };
    let at = |index: usize| move |fault: Invalid| fault.inside(&format!("jobs[{index}]"));
    let requests = body
        .jobs
        .into_iter()
        .enumerate()
        .map(|(index, job)| Request::new(job).map_err(at(index)));
    let requests: Vec<_> = requests.collect::<Result<_, _>>()?;
    let mut siblings = BTreeMap::new();
    for (index, request) in requests.iter().enumerate() {
        if let Some(name) = &request.options.name
            && siblings
                .insert(name.clone(), request.job_id.clone())
                .is_some()
        {
            return Err(at(index)(Invalid::field(
                "name",
                format!("two jobs are named {name:?}"),
            )));
        }
    }
    let own_ids = requests
        .iter()
        .filter_map(|request| request.options.job_id.clone())
        .collect();
    let repo_roots = &term.installation.settings.repo_root;
    let origin = Origin {
        caller,
        repo_roots,
        pipeline_id: Some(&row.pipeline_id),
        schedule_id,
    };
    let jobs = requests
        .into_iter()
        .enumerate()
        .map(|(index, job)| job.draft(&origin, Some(&siblings)).map_err(at(index)));
    let jobs: Vec<_> = jobs.collect::<Result<_, _>>()?;
    let edges: usize = jobs.iter().map(|job| job.parents.len()).sum();
    if edges > MAX_EDGES {
        let cause = format!(
            "have {edges} dependencies, and the most is {MAX_EDGES}; join the stages through one job"
        );
        return Err(Invalid::field("jobs", cause));
    }
    Ok(DraftedPipeline {
        jobs: order::parents_first(jobs)?,
        row,
        own_ids,
    })
}

/// Newest first, so dependants come before their parents.
pub fn jobs_of(store: &Store, id: &PipelineId) -> Result<Vec<JobRow>> {
    Ok(store.jobs(
        JobFilter {
            pipeline_id: Some(id.clone()),
            ..JobFilter::default()
        },
        MAX_JOBS,
    )?)
}

pub fn summary(row: PipelineRow, counts: BTreeMap<Status, u64>) -> PipelineSummary {
    let has = |status| counts.contains_key(&status);
    let status = if counts.keys().all(|status| status.has_ended()) {
        [Status::Failed, Status::Canceled]
            .into_iter()
            .find(|&status| has(status))
            .unwrap_or(Status::Finished)
    } else if has(Status::Started) || counts.keys().any(|status| status.has_ended()) {
        Status::Started
    } else {
        Status::Queued
    };
    let PipelineRow {
        pipeline_id,
        owner,
        name,
        schedule_id,
        created_at,
        ..
    } = row;
    PipelineSummary {
        pipeline_id,
        name,
        user: owner,
        status,
        counts,
        schedule_id,
        created_at,
    }
}

fn by_name<'a>(jobs: impl IntoIterator<Item = &'a JobRow>) -> BTreeMap<String, JobId> {
    jobs.into_iter()
        .map(|job| (job.label().to_owned(), job.job_id.clone()))
        .collect()
}
