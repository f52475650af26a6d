//! Fires schedules. A run is created in the commit that moves its schedule on, so a crash can neither skip
//! nor double one.

use std::{sync::Arc, time::Duration};

use paceline_protocol::{Code, MissedRuns, Overlap, ScheduleId, Time};

use super::{calendar::Calendar, run_draft::RunDraft};
use crate::{
    caller::Caller,
    refusal::Result,
    state::{AdmissionGuard, Term},
    store::schedules::{self, ScheduleRow},
};

/// The most runs that wait their turn. Further ones are dropped.
const MAX_QUEUED_RUNS: u64 = 1000;
/// A time that is this far past counts as missed even though the scheduler was up, as after a suspend.
const MISSED_AFTER_MICROS: i64 = 60_000_000;
/// How often a queued run looks whether the one before it has ended.
const QUEUE_POLL: Duration = Duration::from_millis(100);
const LONGEST_SLEEP: Duration = Duration::from_secs(5);

/// The background task that fires each schedule when it falls due.
pub async fn run(term: Arc<Term>) -> Result<()> {
    loop {
        let sleep = term.blocking(|term| fire_all(term)).await?;
        let _ = tokio::time::timeout(sleep, term.wakeups.schedules_changed.notified()).await;
    }
}

/// Gives the time until there may be more to do.
fn fire_all(term: &Term) -> Result<Duration> {
    let mut sleep = LONGEST_SLEEP;
    for id in term.store.due_schedules(Time::now())? {
        let queued_runs = fire(term, &id)?;
        if queued_runs > 0 {
            sleep = QUEUE_POLL;
        }
    }
    if let Some(next) = term.store.next_schedule_time()? {
        let micros_to_next = (next.micros() - Time::now().micros()).max(0);
        sleep = sleep.min(Duration::from_micros(micros_to_next as u64));
    }
    Ok(sleep)
}

/// Queues the schedule's runs that are due, and starts one if it may. Gives how many stay queued.
fn fire(term: &Term, id: &ScheduleId) -> Result<u64> {
    let admission = term.admission.for_schedules();
    let Some(mut row) = term.store.schedule(id)? else {
        return Ok(0);
    };
    let now = Time::now();
    let is_blocked =
        row.definition.overlap != Overlap::Allow && term.store.schedule_is_running(&row)?;
    let due = row.next_run_at.filter(|&due| due <= now);
    if let Some(due) = due {
        let long_ago = Time::from_micros(now.micros() - MISSED_AFTER_MICROS);
        queue_due_runs(&mut row, due, term.began_at.max(long_ago), is_blocked);
    }
    if row.queued_runs > 0 && !is_blocked {
        start_queued_run(term, &admission, &mut row, now)?;
    } else if due.is_some() {
        save(term, &row)?;
    }
    Ok(row.queued_runs)
}

/// Takes one run off the queue and creates it. If the run is refused, the schedule records why.
fn start_queued_run(
    term: &Term,
    admission: &AdmissionGuard<'_>,
    row: &mut ScheduleRow,
    now: Time,
) -> Result<()> {
    let previous_run_at = row.last_run_at;
    row.queued_runs -= 1;
    row.last_run_at = Some(now);
    row.last_error = None;
    let Err(refusal) = create_run(term, admission, row) else {
        return Ok(());
    };
    if refusal.code() == Code::Unavailable {
        return Err(refusal);
    }
    let schedule_id = &row.schedule_id;
    tracing::warn!(%schedule_id, "a scheduled run could not be created: {refusal}");
    row.last_run_at = previous_run_at;
    row.last_error = Some(refusal.to_string());
    save(term, row)
}

/// Commits a new run together with the schedule's row.
fn create_run(term: &Term, admission: &AdmissionGuard<'_>, row: &ScheduleRow) -> Result<()> {
    let owner = Caller::new(row.owner.clone());
    let put_schedule = schedules::put(row);
    let run = RunDraft::new(term, row)?;
    run.admit(term, admission, &owner, |state| {
        state.batch.write([put_schedule])
    })
}

fn save(term: &Term, row: &ScheduleRow) -> Result<()> {
    let put_schedule = schedules::put(row);
    let saved = term.change(|state, _| {
        state.batch.write([put_schedule]);
        Ok(())
    })?;
    saved.block_until_durable()
}

/// Moves a schedule past `due`, or past all that it has missed, and queues the runs that its rules ask for.
/// A time counts as missed if it is not later than `missed_until`.
fn queue_due_runs(row: &mut ScheduleRow, due: Time, missed_until: Time, is_blocked: bool) {
    let definition = &row.definition;
    let calendar = match Calendar::new(&definition.cron, &definition.timezone) {
        Ok(calendar) => calendar,
        Err(fault) => {
            row.next_run_at = None;
            row.last_error = Some(fault.to_string());
            return;
        }
    };
    let is_busy = is_blocked || row.queued_runs > 0;
    let is_skipped = definition.overlap == Overlap::Skip && is_busy;
    let single_run = if is_skipped { 0 } else { 1 };
    let new_runs = if due > missed_until {
        single_run
    } else {
        match definition.missed_runs {
            MissedRuns::Skip => 0,
            MissedRuns::Once => single_run,
            MissedRuns::All => {
                let later = calendar.times_after(due);
                let also_missed = later.take_while(|&time| time <= missed_until);
                1 + also_missed.take(MAX_QUEUED_RUNS as usize).count() as u64
            }
        }
    };
    row.queued_runs = (row.queued_runs + new_runs).min(MAX_QUEUED_RUNS);
    row.next_run_at = calendar.after(due.max(missed_until));
}
