//! One job that has not ended.

use std::{ops::Range, sync::Arc};

use paceline_protocol::Status;

use super::{observed::Observed, pending::Pending};
use crate::{
    effect::Effect,
    job::{Ending, JobSettings, Progress},
    keys::JobKey,
    span::Span,
    time::Micros,
};

/// How far a job has come. It passes these in order, and skips the gates that it does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    /// It waits for its `execute_after`.
    Scheduled,
    /// It waits for its parents.
    Deferred,
    /// Its items are being counted.
    Preparing,
    /// It waits for its `min_workers`.
    TooFewWorkers,
    Active,
    /// It ends early, and waits for its workers to report the items that they have finished.
    Stopping,
    /// Nothing more of it will run, and its result is being worked out.
    Concluding,
}

/// A million jobs may be queued, so this is kept small: what only a started job needs is boxed.
pub(crate) struct Job {
    settings: Arc<JobSettings>,
    phase: Phase,
    is_paused: bool,
    /// The status that the queue's counts and the store know of.
    published_status: Status,
    parents_left: u32,
    /// The number of items; `None` until the job is prepared.
    total: Option<u64>,
    /// Whether more items may be added.
    is_open: bool,
    /// Its place among the jobs of its priority.
    turn: u64,
    /// When it began to wait for its next chunk. While it is scheduled, when it will begin to.
    waiting_since: Micros,
    started: Option<Box<Started>>,
}

/// The part of a job that exists once an item has been leased, or taken over from another job.
#[derive(Default)]
struct Started {
    pending: Pending,
    done: u64,
    failed: u64,
    /// The number of the next chunk.
    chunks: u64,
    /// When its first chunk was leased.
    at: Option<Micros>,
    /// When it last finished an item, or began to run after a time with no chunk.
    progressed_at: Micros,
    /// How it ends once it has stopped. With none, its result decides.
    ending: Option<Ending>,
    observed: Observed,
}

impl Job {
    /// A job in its first phase, which waits until `start_at`.
    pub fn new(
        settings: Arc<JobSettings>,
        progress: Progress,
        spans: Vec<Span>,
        parents: usize,
        start_at: Micros,
    ) -> Self {
        let started = (progress.chunks > 0 || progress.done > 0).then(|| Started {
            pending: Pending::new(progress.frontier, spans),
            done: progress.done,
            failed: progress.failed,
            chunks: progress.chunks,
            at: progress.started_at,
            progressed_at: 0,
            ending: None,
            observed: Observed::default(),
        });
        Self {
            settings,
            phase: Phase::Scheduled,
            is_paused: progress.status == Status::Paused,
            published_status: progress.status,
            parents_left: parents as u32,
            total: progress.total,
            is_open: progress.is_open,
            turn: 0,
            waiting_since: start_at,
            started: started.map(Box::new),
        }
    }

    pub fn settings(&self) -> &JobSettings {
        &self.settings
    }

    pub fn phase(&self) -> Phase {
        self.phase
    }

    pub fn is_paused(&self) -> bool {
        self.is_paused
    }

    pub fn parents_left(&self) -> u32 {
        self.parents_left
    }

    pub fn turn(&self) -> u64 {
        self.turn
    }

    pub fn waiting_since(&self) -> Micros {
        self.waiting_since
    }

    pub fn progressed_at(&self) -> Micros {
        self.started.as_ref().map_or(0, |it| it.progressed_at)
    }

    /// How a job that is stopping will end, unless its result decides.
    pub fn ending(&self) -> Option<Ending> {
        self.started.as_ref()?.ending
    }

    pub fn progress(&self) -> Progress {
        let mut progress = Progress::new(self.total);
        progress.status = self.published_status;
        progress.is_open = self.is_open;
        if let Some(started) = &self.started {
            progress.frontier = started.pending.frontier();
            progress.done = started.done;
            progress.failed = started.failed;
            progress.chunks = started.chunks;
            progress.started_at = started.at;
        }
        progress
    }

    /// `None` until it has had a chunk.
    pub fn observed(&self) -> Option<&Observed> {
        self.started.as_ref().map(|started| &started.observed)
    }

    /// For a job that has had a chunk.
    pub fn observed_mut(&mut self) -> &mut Observed {
        &mut self.started_mut().observed
    }

    /// Whether its `max_starts_per_second` keeps the next item waiting.
    pub fn is_throttled(&self) -> bool {
        self.observed().is_some_and(|it| it.throttle.is_closed())
    }

    pub fn has_started(&self) -> bool {
        self.started.as_ref().is_some_and(|it| it.chunks > 0)
    }

    /// Whether it may get chunks.
    pub fn is_runnable(&self) -> bool {
        self.phase == Phase::Active && !self.is_paused
    }

    /// Whether nothing more of it will run.
    pub fn is_exhausted(&self) -> bool {
        let progress = self.progress();
        let total = progress.total.filter(|_| !self.is_open);
        let shape = &self.settings.shape;
        let is_hopeless = self.observed().is_some_and(|it| it.is_hopeless);
        let is_stopped_by_failure =
            is_hopeless || shape.has_too_many_failures(progress.failed, total);
        (self.has_counted_all_items() && !self.is_open) || is_stopped_by_failure
    }

    /// Whether every item that it has so far is done or has failed.
    pub fn has_counted_all_items(&self) -> bool {
        let progress = self.progress();
        Some(progress.done + progress.failed) == progress.total
    }

    /// The number of items from the frontier on.
    pub fn fresh_items(&self) -> u64 {
        self.total.unwrap_or(0) - self.pending().map_or(0, Pending::frontier)
    }

    /// Where the middle of this item is in the job, from 0 to 1.
    pub fn position(&self, item: f64) -> f64 {
        (item + 0.5) / self.total.unwrap_or(0).max(1) as f64
    }

    /// The number of items that are neither leased nor counted.
    pub fn pending_items(&self) -> u64 {
        self.fresh_items() + self.pending().map_or(0, Pending::returned_items)
    }

    /// How many of these items are neither leased nor counted.
    pub fn pending_items_in(&self, span: &Span) -> u64 {
        let pending = self.pending();
        pending.map_or(span.size(), |pending| pending.items_in(span))
    }

    pub fn has_ready_items(&self) -> bool {
        self.fresh_items() > 0 || self.ready_spans().next().is_some()
    }

    /// The returned spans that can be leased now, lowest first.
    pub fn ready_spans(&self) -> impl Iterator<Item = &Span> {
        self.pending().into_iter().flat_map(Pending::ready)
    }

    /// The returned spans that wait out a retry's delay.
    pub fn delayed_spans(&self) -> impl Iterator<Item = &Span> {
        self.pending().into_iter().flat_map(Pending::delayed)
    }

    /// The status that follows from the job's state now.
    pub fn status(&self) -> Status {
        match self.phase {
            _ if self.is_paused => Status::Paused,
            Phase::Scheduled => Status::Scheduled,
            Phase::Deferred => Status::Deferred,
            _ if self.has_started() => Status::Started,
            _ => Status::Queued,
        }
    }

    /// Makes [`Job::progress`] give the present status. If that is a change, it gives the old one.
    pub fn publish_status(&mut self) -> Option<Status> {
        let status = self.status();
        let old = std::mem::replace(&mut self.published_status, status);
        (old != status).then_some(old)
    }

    pub fn set_phase(&mut self, phase: Phase) {
        assert!(phase >= self.phase, "a job never goes back a phase");
        self.phase = phase;
    }

    /// The first reason to stop is the one that counts.
    pub fn set_ending(&mut self, ending: Ending) {
        self.started_mut().ending.get_or_insert(ending);
    }

    /// Moves the time for which a job is scheduled.
    pub fn set_start(&mut self, start_at: Micros) {
        assert_eq!(self.phase, Phase::Scheduled);
        self.waiting_since = start_at;
    }

    pub fn set_paused(&mut self, is_paused: bool) {
        if let Some(started) = &mut self.started
            && self.is_paused
            && !is_paused
        {
            started.observed.marks.clear();
        }
        self.is_paused = is_paused;
    }

    pub fn set_total(&mut self, total: u64) {
        assert!(self.total.is_none(), "a job is prepared once");
        self.total = Some(total);
    }

    /// Counts items that need not run. They lie beyond the frontier, and those before them become a span.
    pub fn skip(&mut self, key: JobKey, items: Range<u64>, effects: &mut Vec<Effect>) {
        let frontier = self.started.get_or_insert_default().pending.frontier();
        assert!(frontier <= items.start, "items are skipped in order");
        let before = self.take_fresh(items.start - frontier);
        let skipped = self.take_fresh(items.end - items.start);
        self.count_done(skipped.size(), 0);
        if before.size() > 0 {
            self.put_back(key, before, effects);
        }
    }

    pub fn add_items(&mut self, items: u64) {
        assert!(self.is_open, "only an open job gets more items");
        self.total = self.total.map(|total| total + items);
    }

    pub fn close(&mut self) {
        self.is_open = false;
    }

    /// Gives the job a new place among its equals, where it waits from now on.
    pub fn set_turn(&mut self, now: Micros, turn: u64) {
        self.turn = turn;
        self.waiting_since = now;
    }

    pub fn note_parent_finished(&mut self) {
        assert!(self.parents_left > 0, "each parent finishes once");
        self.parents_left -= 1;
    }

    /// Starts the time after which the job counts as stalled.
    pub fn note_progress(&mut self, now: Micros) {
        self.started_mut().progressed_at = now;
    }

    /// Numbers a new chunk. The first one starts the job.
    pub fn next_chunk_number(&mut self, now: Micros) -> u64 {
        assert!(self.is_runnable(), "only a runnable job gets chunks");
        let started = self.started.get_or_insert_default();
        started.at.get_or_insert(now);
        started.chunks += 1;
        started.chunks - 1
    }

    pub fn take_fresh(&mut self, items: u64) -> Span {
        assert!(items <= self.fresh_items(), "no lease passes the job's end");
        self.started_mut().pending.take_fresh(items)
    }

    /// Takes this many items from the front of the ready span that begins at `start`.
    pub fn take_returned(
        &mut self,
        key: JobKey,
        start: u64,
        items: u64,
        effects: &mut Vec<Effect>,
    ) -> Span {
        let pending = &mut self.started_mut().pending;
        pending.take_returned(key, start, items, effects)
    }

    /// Takes exactly these items, all of which are pending.
    pub fn take_exactly(&mut self, key: JobKey, span: &Span, effects: &mut Vec<Effect>) {
        self.started_mut().pending.take_exactly(key, span, effects);
    }

    pub fn put_back(&mut self, key: JobKey, span: Span, effects: &mut Vec<Effect>) {
        self.started_mut().pending.put(key, span, effects);
    }

    pub fn end_delay(&mut self, now: Micros, start: u64) {
        if let Some(started) = &mut self.started {
            started.pending.end_delay(now, start);
        }
    }

    /// Counts finished items, and adds those that they discovered.
    pub fn count_done(&mut self, done: u64, discovered: u64) {
        self.total = self.total.map(|total| total + discovered);
        self.started_mut().done += done;
        self.check_counts();
    }

    /// Counts an item that has run out of retries.
    pub fn count_failed(&mut self) {
        self.started_mut().failed += 1;
        self.check_counts();
    }

    /// Panics unless each item behind the frontier is counted, pending or leased, and only one of
    /// those. `leased` has one span for each set of leased items.
    pub fn check_invariants(&self, leased: &[&Span]) {
        assert_eq!(self.published_status, self.status());
        match self.phase {
            Phase::Active => {}
            Phase::Stopping => assert!(!leased.is_empty()),
            _ => assert!(leased.is_empty()),
        }
        assert!(self.phase != Phase::Active || !self.is_exhausted());
        if let Some(pending) = self.pending() {
            pending.check_invariants();
        }

        let mut spans = leased.to_vec();
        spans.extend(self.ready_spans().chain(self.delayed_spans()));
        spans.sort_by_key(|span| span.start);
        assert!(spans.windows(2).all(|pair| pair[0].end <= pair[1].start));
        let progress = self.progress();
        let open_items: u64 = spans.iter().map(|span| span.size()).sum();
        assert_eq!(
            progress.done + progress.failed + open_items,
            progress.frontier
        );
        assert!(progress.frontier <= progress.total.unwrap_or(0));
    }

    fn check_counts(&self) {
        let progress = self.progress();
        let counted = progress.done + progress.failed;
        assert!(
            counted <= progress.frontier,
            "only leased items are counted"
        );
    }

    fn pending(&self) -> Option<&Pending> {
        self.started.as_ref().map(|started| &started.pending)
    }

    fn started_mut(&mut self) -> &mut Started {
        self.started.as_mut().expect("a job that has had a chunk")
    }
}
