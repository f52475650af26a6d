//! Creates jobs that stand alone: one, or many in one commit. Everything here blocks.

use std::collections::{HashMap, HashSet};

use paceline_protocol::{JobCreated, JobId, Status, UploadId, UserName};
use serde_json::Value;

use super::{
    admit::{CheckedJobs, admit_each, check_parents, check_uploads},
    draft::{JobDraft, Origin, draft},
    request::JobRequest,
};
use crate::{
    caller::Caller,
    created::Created,
    refusal::{Refusal, Result},
    state::Term,
    store::jobs::JobRow,
};

/// A new job, an earlier one of the same id and body, or why there is none.
type Outcome = Result<Created<JobCreated>>;

/// A job that has passed every check that needs no lock.
struct Drafted {
    owner: Caller,
    job: JobDraft,
    /// Whether its id is from the request, and so may be taken.
    is_id_chosen: bool,
}

/// Creates a job, or finds that a request with the same id and body has done so before.
pub fn create(term: &Term, caller: &Caller, body: Value) -> Outcome {
    let mut outcomes = create_many(term, caller, vec![body])?;
    outcomes.pop().expect("an outcome for each body")
}

/// Does as [`create`] for each body. One that is refused does not hold up the others.
pub fn create_many(term: &Term, caller: &Caller, bodies: Vec<Value>) -> Result<Vec<Outcome>> {
    let mut outcomes: Vec<_> = bodies.iter().map(|_| None).collect();
    let mut waiting = Vec::with_capacity(bodies.len());
    for (position, body) in bodies.into_iter().enumerate() {
        match draft_body(term, caller, body) {
            Ok(drafted) => waiting.push((position, drafted)),
            Err(refusal) => outcomes[position] = Some(Err(refusal)),
        }
    }
    // A job whose id has come before waits for the next round, in which it finds that job in the store.
    while !waiting.is_empty() {
        let mut ids = HashSet::new();
        let is_first = |(_, it): &(_, Drafted)| ids.insert(it.job.row.job_id.clone());
        let (round, later) = waiting.into_iter().partition(is_first);
        commit(term, round, &mut outcomes)?;
        waiting = later;
    }
    Ok(outcomes.into_iter().flatten().collect())
}

fn draft_body(term: &Term, caller: &Caller, body: Value) -> Result<Drafted> {
    let request = JobRequest::new(body)?;
    let owner = caller.acting_as(term, request.options.user.as_ref())?;
    let is_id_chosen = request.options.job_id.is_some();
    let origin = Origin {
        caller: &owner,
        pipeline_id: None,
        siblings: None,
        schedule_id: None,
    };
    let job = draft(term, request, &origin)?;
    Ok(Drafted {
        owner,
        job,
        is_id_chosen,
    })
}

/// Commits jobs whose ids differ. Each comes with the position in `outcomes` that it fills.
fn commit(
    term: &Term,
    jobs: Vec<(usize, Drafted)>,
    outcomes: &mut [Option<Outcome>],
) -> Result<()> {
    let with_chosen_id = jobs.iter().filter(|(_, it)| it.is_id_chosen);
    let chosen_ids = with_chosen_id.map(|(_, it)| it.job.row.job_id.clone());
    let chosen_ids: Vec<_> = chosen_ids.collect();
    let admission = term.admission.for_job_ids(&chosen_ids);
    let earlier = term.store.jobs_by_id(&chosen_ids)?;
    let earlier: HashMap<&JobId, _> = earlier.iter().map(|row| (&row.job_id, row)).collect();

    let mut checker = Checker::new(term);
    let mut groups = Vec::new();
    let mut replies = Vec::new();
    for (position, drafted) in jobs {
        let row = &drafted.job.row;
        if let Some(old) = earlier.get(&row.job_id) {
            outcomes[position] = Some(repeat(old, row));
            continue;
        }
        let reply = reply_for(row);
        match checker.check(drafted) {
            Ok(checked) => {
                groups.push(checked);
                replies.push((position, reply));
            }
            Err(refusal) => outcomes[position] = Some(Err(refusal)),
        }
    }
    if groups.is_empty() {
        return Ok(());
    }
    let statuses = admit_each(term, &admission, groups, |_| {})?;
    for ((position, reply), status) in replies.into_iter().zip(statuses) {
        let created = |status: Status| Created::new(JobCreated { status, ..reply });
        outcomes[position] = Some(status.map(created));
    }
    Ok(())
}

/// The answer for a new job whose id an old one has.
fn repeat(old: &JobRow, new: &JobRow) -> Outcome {
    if old.owner != new.owner || old.body_sha256 != new.body_sha256 {
        return Err(Refusal::taken("job", &new.job_id));
    }
    Ok(Created::earlier(reply_for(old)))
}

fn reply_for(row: &JobRow) -> JobCreated {
    JobCreated {
        job_id: row.job_id.clone(),
        status: row.progress.status,
        created_at: Some(row.created_at),
    }
}

/// Checks jobs against the store, and looks up only once what they have in common. Hold the admission lock.
struct Checker<'a> {
    term: &'a Term,
    has_found_room: bool,
    /// The uploads that have been found, each with the user who may name it.
    found_uploads: HashSet<(UserName, UploadId)>,
}

impl<'a> Checker<'a> {
    fn new(term: &'a Term) -> Self {
        Self {
            term,
            has_found_room: false,
            found_uploads: HashSet::new(),
        }
    }

    fn check(&mut self, Drafted { owner, job, .. }: Drafted) -> Result<CheckedJobs> {
        if !self.has_found_room {
            self.term.installation.reserve.check_room()?;
            self.has_found_room = true;
        }
        for id in &job.uploads {
            let upload = (owner.name.clone(), id.clone());
            if !self.found_uploads.contains(&upload) {
                check_uploads(&self.term.store, &owner, [id].into())?;
                self.found_uploads.insert(upload);
            }
        }
        check_parents(&self.term.store, &owner, vec![job])
    }
}
