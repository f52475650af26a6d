//! Chooses a job's lowest items that suit a worker.

use super::{
    fit::{Fit, fit},
    search::{Refusal, Search},
};
use crate::{
    blame::{self, Troubled},
    keys::{ChunkKey, JobKey, Place, WorkerKey},
    sizing::{fewest_items_worth_a_request, suspect_limit},
    span::Span,
    state::State,
};

/// How many returned spans a worker looks through before it takes fresh items.
const SPANS_TO_TRY: usize = 64;

/// Where a chunk's items come from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source {
    Frontier,
    Returned {
        start: u64,
        items: u64,
        /// The most items that one chunk may have, if they are suspect.
        suspect_limit: Option<u64>,
        is_clean: bool,
    },
    /// They are the items of this overdue chunk.
    Overdue(ChunkKey),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Work {
    pub job: JobKey,
    pub source: Source,
    pub fit: Fit,
}

impl Work {
    pub fn place(&self, worker: WorkerKey) -> Place {
        Place {
            worker,
            alternative: self.fit.alternative,
        }
    }
}

/// Pending items of a job that the worker may run.
pub(crate) fn pending_items(state: &State, search: &mut Search, key: JobKey) -> Option<Work> {
    let work = if is_quarantined(state, search, key) {
        None
    } else {
        best_items(state, search, key)
    };
    search.has_passed_over_work |= work.is_none();
    work
}

/// An overdue chunk of the job that another worker holds.
pub(crate) fn overdue_chunk(state: &State, search: &mut Search, job: JobKey) -> Option<Work> {
    search.has_passed_over_work = true;
    let mut overdue = state.leases.overdue(job);
    let lease = overdue.find(|lease| lease.worker != search.worker)?;
    if is_quarantined(state, search, job) {
        return None;
    }
    let fit = fit(state, search, job, &lease.span.history, false)?;
    let source = Source::Overdue(lease.chunk);
    fit.devices.map(|_| Work { job, source, fit })
}

/// Whether the worker would get items of the job, if some came back with nothing wrong.
pub(crate) fn would_run_more(state: &State, search: &mut Search, key: JobKey) -> bool {
    let job = &state.jobs[key];
    let settings = job.settings();
    let profile = state.fleet.group_of(search.worker).profile();
    job.is_runnable()
        && profile.may_run(settings.user, &settings.needs)
        && !is_quarantined(state, search, key)
        && fit_of_span(state, search, key, &Span::default()).is_some()
}

/// The job's lowest pending items that are worth the worker's request, or else the most.
fn best_items(state: &State, search: &mut Search, key: JobKey) -> Option<Work> {
    let job = &state.jobs[key];
    // All items that have had no trouble fit in the same way.
    let clean_fit = fit_of_span(state, search, key, &Span::default());
    let work_of = |source, fit| Work {
        job: key,
        source,
        fit,
    };
    let mut longest = None;
    let mut most_items = 0;
    for span in job.ready_spans().take(SPANS_TO_TRY) {
        let source = Source::Returned {
            start: span.start,
            items: span.size(),
            suspect_limit: suspect_limit(span),
            is_clean: span.is_clean(),
        };
        // A retry is never put off, since its outcome may end the job.
        if !span.is_clean() {
            match fit_of_span(state, search, key, span) {
                Some(fit) => return Some(work_of(source, fit)),
                None => continue,
            }
        }
        let Some(fit) = clean_fit else { continue };
        let work = work_of(source, fit);
        if span.size() >= fewest_items(state, key, work.place(search.worker)) {
            return Some(work);
        }
        if span.size() >= most_items {
            longest = Some(work);
            most_items = span.size();
        }
    }
    if job.fresh_items() >= most_items.max(1) {
        return Some(work_of(Source::Frontier, clean_fit?));
    }
    longest
}

fn fit_of_span(state: &State, search: &mut Search, key: JobKey, span: &Span) -> Option<Fit> {
    let history = &span.history;
    let items = Troubled::new(state, search.now, key, history);
    if !items.has_memory(search.worker) {
        search.refusal = Some(Refusal::TooLittleMemory);
        return None;
    }
    if !span.is_clean() && !blame::may_try(items, search.worker) {
        search.has_left_items_to_others = true;
        return None;
    }
    fit(state, search, key, history, span.is_clean())
}

fn fewest_items(state: &State, job: JobKey, place: Place) -> u64 {
    let Some(speeds) = state.speeds.of_job(job) else {
        return 0;
    };
    let (Some(pace), Some(mean_rate)) = (speeds.pace(place), speeds.mean_rate()) else {
        return 0;
    };
    let worker = state.fleet.worker(place.worker);
    fewest_items_worth_a_request(
        pace.rate(),
        mean_rate,
        worker.round_trip_seconds(),
        worker.hides_round_trips(),
    )
}

fn is_quarantined(state: &State, search: &Search, job: JobKey) -> bool {
    let records = &state.track_records;
    records.is_quarantined(search.now, job, search.worker)
}
