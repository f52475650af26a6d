//! Graphs of jobs, which are created whole or not at all.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap, HashMap},
};

use paceline_protocol::{
    CreatePipeline, Invalid, JobId, PipelineCreated, PipelineId, PipelineSummary, ScheduleId, Status, Time,
};

use crate::{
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
const CYCLE_NAMES: usize = 20;

/// A pipeline whose jobs have passed their checks. Parents come before their dependants.
pub struct DraftedPipeline {
    pub row: PipelineRow,
    pub jobs: Vec<Drafted>,
    /// The ids that its user chose.
    pub own_ids: Vec<JobId>,
}

/// Creates a pipeline, or finds that this very request has done so before. True if it is new.
pub fn create(term: &Term, caller: &Caller, body: CreatePipeline) -> Result<(PipelineCreated, bool)> {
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
        let row = PipelineRow { serial: core.next_serial(), ..row };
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
    body.name.as_deref().map(|name| jobs::check_name("name", name)).transpose()?;
    if body.pipeline_id.as_ref().is_some_and(|id| id.as_str() == DEFAULT_NAMESPACE) {
        return Err(Invalid::field(
            "pipeline_id",
            "is the name of the default XCom namespace; choose another",
        ));
    }
    let prints: Vec<_> = body.jobs.iter().map(jobs::fingerprint).collect();
    let row = PipelineRow {
        serial: 0,
        body_sha256: jobs::fingerprint(&serde_json::json!([body.name, prints])),
        pipeline_id: body.pipeline_id.unwrap_or_else(PipelineId::random),
        owner: caller.0.clone(),
        name: body.name,
        schedule_id: schedule_id.cloned(),
        created_at: Time::now(),
    };
    let at = |index: usize| move |fault: Invalid| fault.inside(&format!("jobs[{index}]"));
    let requests = body.jobs.into_iter().enumerate().map(|(index, job)| Request::new(job).map_err(at(index)));
    let requests: Vec<_> = requests.collect::<Result<_, _>>()?;
    let mut siblings = BTreeMap::new();
    for (index, request) in requests.iter().enumerate() {
        if let Some(name) = &request.options.name
            && siblings.insert(name.clone(), request.job_id.clone()).is_some()
        {
            return Err(at(index)(Invalid::field("name", format!("two jobs are named {name:?}"))));
        }
    }
    let own_ids = requests.iter().filter_map(|request| request.options.job_id.clone()).collect();
    let repo_roots = &term.installation.settings.repo_root;
    let origin = Origin { caller, repo_roots, pipeline_id: Some(&row.pipeline_id), schedule_id };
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
    Ok(DraftedPipeline { jobs: parents_first(jobs)?, row, own_ids })
}

/// Newest first, so dependants come before their parents.
pub fn jobs_of(store: &Store, id: &PipelineId) -> Result<Vec<JobRow>> {
    Ok(store.jobs(JobFilter { pipeline_id: Some(id.clone()), ..JobFilter::default() }, MAX_JOBS)?)
}

pub fn summary(row: PipelineRow, counts: BTreeMap<Status, u64>) -> PipelineSummary {
    let has = |status| counts.contains_key(&status);
    let status = if counts.keys().all(|status| status.has_ended()) {
        [Status::Failed, Status::Canceled].into_iter().find(|&status| has(status)).unwrap_or(Status::Finished)
    } else if has(Status::Started) || counts.keys().any(|status| status.has_ended()) {
        Status::Started
    } else {
        Status::Queued
    };
    let PipelineRow { pipeline_id, owner, name, schedule_id, created_at, .. } = row;
    PipelineSummary { pipeline_id, name, user: owner, status, counts, schedule_id, created_at }
}

fn label(job: &JobRow) -> &str {
    job.name.as_deref().unwrap_or(job.job_id.as_str())
}

fn by_name<'a>(jobs: impl IntoIterator<Item = &'a JobRow>) -> BTreeMap<String, JobId> {
    jobs.into_iter().map(|job| (label(job).to_owned(), job.job_id.clone())).collect()
}

/// Sorts without recursion, and keeps the order of submission wherever it can.
fn parents_first(jobs: Vec<Drafted>) -> Result<Vec<Drafted>, Invalid> {
    let mut places = HashMap::new();
    for (index, job) in jobs.iter().enumerate() {
        if places.insert(&job.row.job_id, index).is_some() {
            return Err(Invalid::field(
                format!("jobs[{index}].job_id"),
                format!("two jobs have the id {}", job.row.job_id),
            ));
        }
    }
    let parents: Vec<Vec<usize>> = jobs
        .iter()
        .map(|job| job.parents.iter().filter_map(|parent| places.get(parent).copied()).collect())
        .collect();
    let mut dependants = vec![Vec::new(); jobs.len()];
    for (index, parents) in parents.iter().enumerate() {
        parents.iter().for_each(|&parent| dependants[parent].push(index));
    }
    let mut unplaced: Vec<_> = parents.iter().map(Vec::len).collect();
    let mut ready: BinaryHeap<_> =
        (0..jobs.len()).filter(|&index| unplaced[index] == 0).map(Reverse).collect();
    let mut order = Vec::with_capacity(jobs.len());
    while let Some(Reverse(index)) = ready.pop() {
        order.push(index);
        for &dependant in &dependants[index] {
            unplaced[dependant] -= 1;
            ready.extend((unplaced[dependant] == 0).then_some(Reverse(dependant)));
        }
    }
    if let Some(stuck) = unplaced.iter().position(|&count| count > 0) {
        let cycle =
            cycle_from(stuck, |index| parents[index].iter().copied().find(|&parent| unplaced[parent] > 0));
        let mut names: Vec<_> =
            cycle.iter().take(CYCLE_NAMES).map(|&index| label(&jobs[index].row)).collect();
        names.extend((cycle.len() > CYCLE_NAMES).then_some("..."));
        names.push(names[0]);
        return Err(Invalid::field("jobs", format!("depends_on makes a cycle: {}", names.join(" -> "))));
    }
    let mut jobs: Vec<_> = jobs.into_iter().map(Some).collect();
    Ok(order.into_iter().filter_map(|index| jobs[index].take()).collect())
}

/// Follows `next` until it comes back to a job that it has seen.
fn cycle_from(start: usize, next: impl Fn(usize) -> Option<usize>) -> Vec<usize> {
    let (mut path, mut seen, mut here) = (Vec::new(), HashMap::new(), start);
    while !seen.contains_key(&here) {
        seen.insert(here, path.len());
        path.push(here);
        here = next(here).unwrap_or(here);
    }
    path.split_off(seen[&here])
}
