//! Fires schedules. A run is created in the commit that moves its schedule on, so a crash can neither skip
//! nor double one.

mod calendar;
mod define;

use std::{sync::Arc, time::Duration};

pub use calendar::Calendar;
pub use define::{change, create, delete, find, info};
use paceline_protocol::{Code, Invalid, MissedRuns, Overlap, ScheduleId, Time, UploadId};

use crate::{
    jobs::{self, Caller, Drafted, Origin, Request},
    pipelines::{self, DraftedPipeline},
    refusal::Result,
    store::schedules::{self, Definition, ScheduleRow},
    term::{Core, Term},
};

/// The most runs that wait their turn. Further ones are dropped.
const MAX_QUEUED_RUNS: u64 = 1000;
/// A time that is this far past counts as missed even though the scheduler was up, as after a suspend.
const MISSED_AFTER_MICROS: i64 = 60_000_000;
/// How often a queued run looks whether the one before it has ended.
const QUEUE_POLL: Duration = Duration::from_millis(100);
const LONGEST_SLEEP: Duration = Duration::from_secs(5);

pub async fn run(term: Arc<Term>) -> Result<()> {
    loop {
        let sleep = term.blocking(|term| fire_all(term)).await?;
        let _ = tokio::time::timeout(sleep, term.schedules_changed.notified()).await;
    }
}

/// Gives the time until there may be more to do.
fn fire_all(term: &Term) -> Result<Duration> {
    let mut longest = LONGEST_SLEEP;
    for id in term.store.due_schedules(Time::now())? {
        if fire(term, &id)? {
            longest = QUEUE_POLL;
        }
    }
    let until =
        |next: Time| Duration::from_micros((next.micros() - Time::now().micros()).max(0) as u64);
    Ok(term
        .store
        .next_schedule_time()?
        .map_or(longest, |next| until(next).min(longest)))
}

/// Whether runs are left that wait their turn.
fn fire(term: &Term, id: &ScheduleId) -> Result<bool> {
    let (_schedules, _admission) = (term.schedules.lock(), term.admission.read());
    let Some(mut row) = term.store.schedule(id)? else {
        return Ok(false);
    };
    let (now, due_before) = (Time::now(), row.next_run_at);
    let is_blocked =
        row.definition.overlap != Overlap::Allow && term.store.schedule_is_running(&row)?;
    if let Some(due) = row.next_run_at.filter(|&due| due <= now) {
        let missed_until = term
            .began_at
            .max(Time::from_micros(now.micros() - MISSED_AFTER_MICROS));
        advance(&mut row, due, missed_until, is_blocked);
    }
    if row.queued_runs > 0 && !is_blocked {
        row.queued_runs -= 1;
        let last_run_at = row.last_run_at.replace(now);
        row.last_error = None;
        let (caller, advanced) = (Caller(row.owner.clone()), schedules::put(&row));
        let run = Run::draft(term, &caller, id, &row.definition).map_err(Into::into);
        match run.and_then(|run| run.admit(term, &caller, |core| core.write([advanced]))) {
            Ok(()) => return Ok(row.queued_runs > 0),
            Err(refusal) if refusal.0.code == Code::Unavailable => return Err(refusal),
            Err(refusal) => {
                tracing::warn!(schedule_id = %id, "a scheduled run could not be created: {refusal}");
                (row.last_run_at, row.last_error) = (last_run_at, Some(refusal.to_string()));
            }
        }
    } else if row.next_run_at == due_before {
        return Ok(row.queued_runs > 0);
    }
    term.write_blocking([schedules::put(&row)])?;
    Ok(row.queued_runs > 0)
}

/// Moves a schedule past `due`, or past all that it has missed, and queues the runs that its rules ask for.
fn advance(row: &mut ScheduleRow, due: Time, missed_until: Time, is_blocked: bool) {
    let Definition {
        cron,
        timezone,
        missed_runs,
        overlap,
        ..
    } = &row.definition;
    let calendar = match Calendar::new(cron, timezone) {
        Ok(calendar) => calendar,
        Err(fault) => return (row.next_run_at, row.last_error) = (None, Some(fault.to_string())),
    };
    let one = u64::from(*overlap != Overlap::Skip || !(is_blocked || row.queued_runs > 0));
    let runs = match missed_runs {
        _ if due > missed_until => one,
        MissedRuns::Once => one,
        MissedRuns::Skip => 0,
        MissedRuns::All => {
            let later = calendar
                .times_after(due)
                .take_while(|&time| time <= missed_until);
            1 + later.take(MAX_QUEUED_RUNS as usize).count() as u64
        }
    };
    row.queued_runs = (row.queued_runs + runs).min(MAX_QUEUED_RUNS);
    row.next_run_at = calendar.after(due.max(missed_until));
}

/// What a schedule creates each time.
enum Run {
    Job(Box<Drafted>),
    Pipeline(DraftedPipeline),
}

impl Run {
    fn draft(
        term: &Term,
        caller: &Caller,
        id: &ScheduleId,
        definition: &Definition,
    ) -> Result<Self, Invalid> {
        let own_id = |field| {
            Invalid::field(
                field,
                "cannot be chosen in a schedule, as each run needs its own",
            )
        };
        match (definition.job.clone(), definition.pipeline.clone()) {
            (Some(job), None) => {
                let repo_roots = &term.installation.settings.repo_root;
                let origin = Origin {
                    caller,
                    repo_roots,
                    pipeline_id: None,
                    schedule_id: Some(id),
                };
                let mut request = Request::new(job).map_err(|fault| fault.inside("job"))?;
                if request.options.job_id.is_some() {
                    return Err(own_id("job.job_id"));
                }
                request.options.name = request.options.name.or_else(|| definition.name.clone());
                Ok(Self::Job(Box::new(
                    request
                        .draft(&origin, None)
                        .map_err(|fault| fault.inside("job"))?,
                )))
            }
            (None, Some(pipeline)) if pipeline.pipeline_id.is_some() => {
                Err(own_id("pipeline.pipeline_id"))
            }
            (None, Some(mut pipeline)) => {
                pipeline.name = pipeline.name.or_else(|| definition.name.clone());
                let pipeline = pipelines::draft(term, caller, pipeline, Some(id))
                    .map_err(|it| it.inside("pipeline"))?;
                if pipeline.own_ids.is_empty() {
                    Ok(Self::Pipeline(pipeline))
                } else {
                    Err(own_id("pipeline.jobs.job_id"))
                }
            }
            _ => Err(Invalid::new("give one of `job` and `pipeline`")),
        }
    }

    fn jobs(&self) -> &[Drafted] {
        match self {
            Self::Job(job) => std::slice::from_ref(job),
            Self::Pipeline(pipeline) => &pipeline.jobs,
        }
    }

    fn uploads(&self) -> impl Iterator<Item = &UploadId> {
        self.jobs().iter().flat_map(|job| &job.uploads)
    }

    fn admit(self, term: &Term, caller: &Caller, beside: impl FnOnce(&mut Core)) -> Result<()> {
        match self {
            Self::Job(job) => jobs::admit(term, caller, vec![*job], beside).map(drop),
            Self::Pipeline(pipeline) => pipelines::admit(term, caller, pipeline, beside),
        }
    }
}
