//! Records which jobs a schedule's runs depend on, so that retention keeps those jobs.

use std::collections::BTreeSet;

use super::run_draft::RunDraft;
use crate::{
    refusal::Result,
    state::Term,
    store::{self, Change, schedules},
};

/// The name of a `meta` row that exists once every schedule's parents are recorded.
const ARE_RECORDED: &str = "schedule_parents_are_recorded";
const SCHEDULES_PER_READ: usize = 100;

/// The statements that record the parents of this run as the schedule's, in place of any earlier ones.
pub(super) fn changes(schedule: u64, run: &RunDraft) -> Vec<Change> {
    let own_ids: BTreeSet<_> = run.jobs().iter().map(|job| &job.row.job_id).collect();
    let parents: BTreeSet<_> = run.jobs().iter().flat_map(|job| &job.parents).collect();
    let mut changes = vec![schedules::release_parents(schedule)];
    for parent in parents.difference(&own_ids) {
        changes.push(schedules::keep_parent(schedule, parent));
    }
    changes
}

/// Records the parents of schedules that were stored before format 3. It blocks.
pub fn record_parents_once(term: &Term) -> Result<()> {
    if term.store.meta(ARE_RECORDED)?.is_some() {
        return Ok(());
    }
    let _admission = term.admission.for_schedules();
    let mut all_changes = vec![store::set_meta(ARE_RECORDED, "")];
    let mut before = None;
    loop {
        let rows = term.store.schedules(None, before, SCHEDULES_PER_READ)?;
        let Some(last) = rows.last() else { break };
        before = Some(last.serial);
        for row in &rows {
            // A schedule whose work has become invalid makes no runs, and so needs no parents.
            if let Ok(run) = RunDraft::new(term, row) {
                all_changes.extend(changes(row.serial, &run));
            }
        }
    }
    let recorded = term.change(|state, _| {
        state.batch.write(all_changes);
        Ok(())
    })?;
    recorded.block_until_durable()
}
