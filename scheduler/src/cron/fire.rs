//! Fires schedules. A run is created in the commit that moves its schedule on, so a crash can neither skip
//! nor double one.

use std::{sync::Arc, time::Duration};

use paceline_protocol::{Alert, AlertCause, Code, MissedRuns, Overlap, ScheduleId, Time};

use super::{calendar::Calendar, run_draft::RunDraft};
use crate::{
    caller::Caller,
    refusal::Result,
    state::{AdmissionGuard, Subject, Term},
    store::schedules::{self, ScheduleRow},
};

/// The most runs that wait their turn. Further ones are dropped.
const MAX_QUEUED_RUNS: u64 = 1000;
/// A time that is this far past counts as missed even though the scheduler was up, as after a suspend.
const MISSED_AFTER_MICROS: i64 = 60_000_000;
/// How often a queued run looks whether the one before it has ended.
const QUEUE_POLL: Duration = Duration::from_millis(100);
/// A clock that steps back by less than this makes schedules wait, so that no time fires twice. A longer step
/// corrects a wrong date, and schedules then go by the new one.
const CORRECTION_MICROS: i64 = 3 * 3600 * 1_000_000;
/// How long after its alert a schedule that keeps failing raises another.
const REMINDER_SECONDS: f64 = 24.0 * 3600.0;
const LONGEST_SLEEP: Duration = Duration::from_secs(5);

/// The background task that fires each schedule when it falls due.
pub async fn run(term: Arc<Term>) -> Result<()> {
    // The clock may also have been corrected while no scheduler ran.
    let mut latest_time = i64::MAX;
    loop {
        let now = Time::now().micros();
        if latest_time - now > CORRECTION_MICROS {
            term.blocking(|term| follow_corrected_clock(term)).await?;
            latest_time = now;
        }
        latest_time = latest_time.max(now);
        let sleep = term.blocking(|term| fire_all(term)).await?;
        let _ = tokio::time::timeout(sleep, term.wakeups.schedules_changed.notified()).await;
    }
}

/// Brings back the schedules that a clock which was far ahead has sent into the future.
fn follow_corrected_clock(term: &Term) -> Result<()> {
    let now = Time::now();
    let horizon = Time::from_micros(now.micros() + CORRECTION_MICROS);
    for id in term.store.schedules_due_after(horizon)? {
        let _admission = term.admission.for_schedules();
        let Some(mut row) = term.store.schedule(&id)? else {
            continue;
        };
        let Ok(calendar) = Calendar::new(&row.definition.cron, &row.definition.timezone) else {
            continue;
        };
        let skips_a_time = calendar
            .after(horizon)
            .is_some_and(|time| Some(time) < row.next_run_at);
        if skips_a_time {
            tracing::warn!(schedule_id = %id, "the clock has gone back, so the schedule's next run is sooner");
            row.next_run_at = calendar.after(now);
            save(term, &row)?;
        }
    }
    Ok(())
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
        let began_at = term.read(|state, _| state.clock.began_at());
        queue_due_runs(&mut row, due, began_at.max(long_ago).min(now), is_blocked);
        if row.next_run_at.is_none() && row.last_error.is_some() {
            report_failure(term, &row, true)?;
        }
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
    let previous_error = row.last_error.take();
    let Err(refusal) = create_run(term, admission, row) else {
        return Ok(());
    };
    if refusal.code() == Code::Unavailable {
        return Err(refusal);
    }
    row.last_run_at = previous_run_at;
    row.last_error = Some(refusal.to_string());
    report_failure(term, row, previous_error.is_none())?;
    save(term, row)
}

/// Raises an alert when a schedule begins to fail, and once a day while it keeps failing.
fn report_failure(term: &Term, row: &ScheduleRow, is_first: bool) -> Result<()> {
    let schedule_id = &row.schedule_id;
    let error = row.last_error.as_deref().unwrap_or_default();
    let message = format!("schedule {schedule_id} could not create its run: {error}");
    let is_recent_report = |alert: &Alert| {
        alert.cause == AlertCause::ScheduleFailing
            && alert.schedule_id.as_ref() == Some(schedule_id)
            && Time::now().seconds_since(alert.time) < REMINDER_SECONDS
    };
    term.change(|state, _| {
        if !is_first && state.alerts.newest_first().any(is_recent_report) {
            tracing::warn!(%schedule_id, "{message}");
        } else {
            state.raise_alert(AlertCause::ScheduleFailing, message, Subject::Schedule(row));
        }
        Ok(())
    })?;
    Ok(())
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
