//! The dispatcher's loop: start what there is room for, send what is due, and wait for what comes.

use std::{sync::Arc, time::Duration};

use paceline_client::Error;
use paceline_protocol::{
    Assignment, Blame, Chunk, ChunkChange, ChunkId, ChunkReport, Code, Gpus, Resources,
    WorkerSynced,
};
use paceline_workload::{ChunkRun, Report};
use tokio::{
    sync::{mpsc, watch},
    time::Instant,
};
use tokio_util::sync::CancellationToken;

use super::{
    departure::{Departure, LEAVE_TIMEOUT, Stay, Unfinished},
    holdings::{Holdings, Started},
    outbox::{Observer, Outbox},
    overlap::{Fetch, Overlap},
    requests::{Answer, Requests, Status},
};
use crate::{
    link::{ChunkLink, ChunkNews, EarlyReport},
    memory::MemoryWatch,
    scheduler::Scheduler,
    slots::{Finished, SlotEvent, Slots},
    status_file::{Progress, StatusFile},
};

/// A chunk that is wanted back is kept for its input's sake until its start is this late.
const LATE_START: Duration = Duration::from_millis(250);
/// What a chunk prints may wait to share a request for as long as the result of a chunk of this length.
const LONG_CHUNK_SECONDS: f64 = 60.0;
/// While many chunks are queued, a request waits up to this long, so that it carries more results.
const LONG_QUEUE_WAIT: Duration = Duration::from_millis(10);

/// Why a dispatcher has stopped.
pub enum Stop {
    /// The worker was asked to leave, was drained, or had no work for too long.
    Left,
    /// The scheduler does not know this registration. No chunk runs, and the worker may join again.
    Forgotten,
    /// The scheduler will not work with this worker.
    Refused(Error),
}

/// What a worker offers beside its slots and its memory.
#[derive(Clone)]
pub struct Offer {
    pub gpus: Gpus,
    /// How many of the slots may be used now. Only polite mode changes it.
    pub usable_slots: watch::Receiver<u32>,
    pub stay: Stay,
}

/// Serves one registration of a worker.
pub struct Dispatcher<'a> {
    scheduler: Arc<Scheduler>,
    slots: &'a mut Slots,
    offer: Offer,
    memory: MemoryWatch,
    /// When a chunk's peak grew, if the scheduler has yet to hear of that.
    peak_grew_at: Option<Instant>,
    holdings: Holdings,
    overlap: Overlap,
    /// The queued chunks that the scheduler wants back, and when each is given back unless it has started.
    wanted_back: Vec<(ChunkId, Instant)>,
    outbox: Outbox,
    requests: Requests,
    news: mpsc::UnboundedReceiver<ChunkNews>,
    news_sender: mpsc::UnboundedSender<ChunkNews>,
    departure: Departure,
    status_file: &'a mut StatusFile,
}

impl<'a> Dispatcher<'a> {
    pub fn new(
        scheduler: Arc<Scheduler>,
        slots: &'a mut Slots,
        memory: MemoryWatch,
        offer: Offer,
        status_file: &'a mut StatusFile,
        observer: Option<Observer>,
    ) -> Self {
        let (news_sender, news) = mpsc::unbounded_channel();
        Self {
            holdings: Holdings::new(slots.count()),
            overlap: Overlap::default(),
            wanted_back: Vec::new(),
            outbox: Outbox::new(observer),
            requests: Requests::new(scheduler.clone()),
            scheduler,
            slots,
            memory,
            peak_grew_at: None,
            news,
            news_sender,
            departure: Departure::new(Instant::now(), offer.stay),
            offer,
            status_file,
        }
    }

    pub async fn run(mut self, leave: &CancellationToken) -> Stop {
        let stop = self.dispatch(leave).await;
        match stop {
            Stop::Left => {}
            Stop::Forgotten => {
                leave.run_until_cancelled(self.slots.stop_all()).await;
            }
            Stop::Refused(_) => {
                let _ = tokio::time::timeout(LEAVE_TIMEOUT, self.slots.stop_all()).await;
            }
        }
        stop
    }

    async fn dispatch(&mut self, leave: &CancellationToken) -> Stop {
        loop {
            let now = Instant::now();
            self.collect_from_slots(now);
            if self.departure.is_due(now, self.unfinished()) {
                return Stop::Left;
            }
            self.start_queued(now);
            let next_give_back = self.give_back_overdue(now);
            let next_exchange = self.send_due_requests(now);
            let deadline = [
                next_exchange,
                next_give_back,
                self.departure.next_deadline(self.unfinished()),
            ]
            .into_iter()
            .flatten()
            .min();
            tokio::select! {
                event = self.slots.next_event() => self.slot_event(Instant::now(), event),
                Some(news) = self.news.recv() => self.chunk_news(Instant::now(), news),
                answer = self.requests.next_answer() => {
                    if let Err(stop) = self.answered(Instant::now(), answer) {
                        return stop;
                    }
                }
                () = self.memory.until_a_peak_has_grown(), if self.scheduler.counts_resources => {
                    self.peak_grew_at = Some(Instant::now());
                }
                () = leave.cancelled(), if !self.departure.has_begun() => self.begin_leaving(Instant::now()),
                () = sleep_until(deadline) => {}
            }
        }
    }

    fn unfinished(&self) -> Unfinished {
        Unfinished {
            has_chunks: !self.holdings.is_empty(),
            has_unsent_results: !self.outbox.is_empty(),
        }
    }

    fn begin_leaving(&mut self, now: Instant) {
        self.departure.begin(now);
        for assignment in self.holdings.close() {
            self.give_back(now, assignment);
        }
    }

    fn start_queued(&mut self, now: Instant) {
        let round_trip = self.requests.round_trip();
        self.holdings
            .set_usable_slots(*self.offer.usable_slots.borrow());
        while let Some(started) = self
            .holdings
            .start_next(now, round_trip, |job| self.overlap.transfer_time(job))
        {
            let Started {
                chunk,
                signals,
                was_reserved,
                expected_bytes,
                expected_seconds,
            } = started;
            self.status_file.note(Progress::Busy);
            let chunk_id = chunk.chunk_id.clone();
            if was_reserved && !self.overlap.take_over(&chunk_id) {
                let may_wait = self
                    .holdings
                    .combining_time(expected_seconds.unwrap_or(0.0));
                self.outbox
                    .push(now, chunk_id, ChunkChange::Started, may_wait);
            }
            let link = ChunkLink::new(&self.scheduler, &chunk, &signals, &self.news_sender);
            self.memory.add(&chunk, &signals, expected_bytes);
            self.slots.start(chunk, link, signals);
        }
    }

    /// Starts to fetch the input of a chunk that may have to wait for its slot.
    fn fetch_ahead(&mut self, chunk: &Chunk) {
        // Only a job that has fetched something before is worth reading the params for.
        if self.overlap.transfer_time(&chunk.job_id).is_zero() {
            return;
        }
        let signals = Arc::default();
        let link = ChunkLink::new(&self.scheduler, chunk, &signals, &self.news_sender);
        let run = ChunkRun::new(Arc::new(chunk.clone()), link, signals.clone());
        if let Some(_of_runner) = self.slots.fetch_ahead(run) {
            let fetch = Fetch {
                signals,
                _of_runner,
            };
            self.overlap.add_fetch(chunk.chunk_id.clone(), fetch);
        }
    }

    /// Takes in all chunks that have ended by now, so that they share the next request.
    fn collect_from_slots(&mut self, now: Instant) {
        while let Some(event) = self.slots.try_next_event() {
            self.slot_event(now, event);
        }
    }

    fn slot_event(&mut self, now: Instant, event: SlotEvent) {
        match event {
            SlotEvent::Sending(chunk_id) => {
                self.holdings.free_slot(&chunk_id);
                self.overlap.begin_sending(chunk_id);
            }
            SlotEvent::Finished(mut finished) => {
                let chunk = finished.chunk.clone();
                let transfer_time = finished.report.fetch_time + finished.sending_time;
                self.overlap
                    .note_transfer_time(&chunk.job_id, transfer_time);
                let in_slot = finished.took - finished.sending_time;
                finished.took =
                    self.overlap
                        .time_to_report(now, &chunk.chunk_id, finished.took, in_slot);
                let successor = self.overlap.end(now, &chunk.chunk_id);
                self.chunk_ended(now, *finished);
                if let Some(successor) = successor {
                    self.holdings.ask_again(&successor);
                    self.outbox
                        .push(now, successor, ChunkChange::Started, Duration::ZERO);
                }
            }
        }
    }

    fn chunk_news(&mut self, now: Instant, news: ChunkNews) {
        match news {
            ChunkNews::Narrowed(early) => self.chunk_narrowed(now, *early),
            ChunkNews::Printed(chunk_id, printed) => {
                let longest_wait = self.holdings.combining_time(LONG_CHUNK_SECONDS);
                self.outbox
                    .push(now, chunk_id, ChunkChange::Printed(printed), longest_wait);
            }
        }
    }

    fn chunk_narrowed(&mut self, now: Instant, early: EarlyReport) {
        if let Some(start) = self.holdings.narrow(&early.chunk_id, early.report.done) {
            let peak = self.memory.peak_of(&early.chunk_id);
            let change = ChunkChange::Narrowed(chunk_report(start, early.report, early.took, peak));
            self.outbox
                .push(now, early.chunk_id, change, Duration::ZERO);
        }
    }

    fn chunk_ended(&mut self, now: Instant, finished: Finished) {
        // A chunk's log and its early report must come before its last report.
        while let Ok(news) = self.news.try_recv() {
            self.chunk_news(now, news);
        }
        let Finished {
            chunk,
            report,
            took,
            ..
        } = finished;
        self.log_end(&chunk, &report);
        self.departure.note_busy(now);
        if report.done > 0
            || report
                .error
                .as_ref()
                .is_some_and(|it| it.blame == Blame::Item)
        {
            self.status_file.note(Progress::Worked);
        }
        let peak = self.memory.peak_of(&chunk.chunk_id);
        self.memory.remove(&chunk.chunk_id);
        let running = self.holdings.finish(&chunk.chunk_id);
        if running.is_canceled {
            return;
        }
        let is_complete = running.next_item + report.done == chunk.end;
        if is_complete {
            self.holdings.note_complete(&running, took);
        }
        let may_wait = match self.holdings.next_in_queue() {
            // The job cannot end before that chunk has, so nobody is waiting for this result.
            Some(next) if is_complete && next.chunk.job_id == chunk.job_id => {
                let next_seconds = next.expected_seconds.unwrap_or(0.0);
                self.holdings
                    .combining_time(took.as_secs_f64().min(next_seconds))
            }
            _ => Duration::ZERO,
        };
        let change = ChunkChange::Ended(chunk_report(running.next_item, report, took, peak));
        self.outbox
            .push(now, chunk.chunk_id.clone(), change, may_wait);
        // The chunk that was counted on above starts before another slot can count on it too.
        self.start_queued(now);
    }

    fn log_end(&self, chunk: &Chunk, report: &Report) {
        let Chunk {
            job_id, chunk_id, ..
        } = chunk;
        let worker_id = &self.scheduler.worker_id;
        match &report.error {
            Some(error) => {
                tracing::info!(%job_id, %chunk_id, %worker_id, "a chunk failed: {}", error.message)
            }
            None => {
                tracing::debug!(%job_id, %chunk_id, %worker_id, done = report.done, "ran a chunk")
            }
        }
    }

    /// Ends a chunk that has not started.
    fn give_back(&mut self, now: Instant, assignment: Assignment) {
        let chunk = assignment.chunk;
        self.overlap.stop_fetch(&chunk.chunk_id);
        let report = chunk_report(chunk.start, Report::default(), Duration::ZERO, None);
        self.outbox.push(
            now,
            chunk.chunk_id,
            ChunkChange::Ended(report),
            Duration::ZERO,
        );
    }

    /// Gives a reserved chunk back. One whose input is on its way stays for as long as it may start on time,
    /// since another worker would have to fetch that input again.
    fn take_back(&mut self, now: Instant, chunk_id: ChunkId) {
        if self.overlap.is_fetching(&chunk_id)
            && let Some(start) = self.holdings.expected_start(now, &chunk_id)
        {
            self.wanted_back.push((chunk_id, start + LATE_START));
            return;
        }
        let round_trip = self.requests.round_trip();
        if let Some(assignment) = self.holdings.take_back(now, &chunk_id, round_trip) {
            self.give_back(now, assignment);
        }
    }

    /// Gives the time at which the next chunk is due to be given back.
    fn give_back_overdue(&mut self, now: Instant) -> Option<Instant> {
        let overdue: Vec<_> = self
            .wanted_back
            .extract_if(.., |(_, at)| *at <= now)
            .collect();
        for (chunk_id, _) in overdue {
            if let Some(assignment) = self.holdings.take_back(now, &chunk_id, Duration::ZERO) {
                self.give_back(now, assignment);
            }
        }
        self.wanted_back.iter().map(|&(_, at)| at).min()
    }

    /// Gives the time of the next exchange, if one is planned for later.
    fn send_due_requests(&mut self, now: Instant) -> Option<Instant> {
        if self.requests.needs_poll() {
            self.requests.send_poll(self.status());
        }
        let due = self.requests.next_exchange(|| {
            let ask_ahead = self.holdings.next_ask_ahead();
            let reasons = [ask_ahead, self.outbox.send_by(), self.peak_grew_at];
            let wanted = reasons.into_iter().flatten().min()?;
            if self.holdings.has_long_queue() {
                return Some(wanted + LONG_QUEUE_WAIT);
            }
            Some(wanted)
        })?;
        if due > now {
            return Some(due);
        }
        self.peak_grew_at = None;
        if self.requests.is_recovering() {
            self.requests
                .send_exchange(self.status(), self.outbox.empty_batch(), Vec::new());
        } else {
            let events = self.outbox.next_batch(now);
            let free_in_seconds = self.holdings.ask_ahead(now);
            self.requests
                .send_exchange(self.status(), events, free_in_seconds);
        }
        None
    }

    fn status(&self) -> Status {
        let held = self.holdings.ids().chain(self.outbox.ended_ids());
        let mut status = Status {
            capacity: Resources::slots(*self.offer.usable_slots.borrow()),
            seconds_left: self.departure.seconds_left(Instant::now()),
            held: held.cloned().collect(),
            memory_peaks: Vec::new(),
        };
        if self.departure.has_begun() {
            status.capacity = Resources::NONE;
        } else if self.scheduler.counts_resources {
            status.capacity.memory = self.memory.usable_bytes();
            status.capacity.gpus = self.offer.gpus;
            status.memory_peaks = self.memory.peaks();
        }
        status
    }

    fn answered(&mut self, now: Instant, answer: Answer) -> Result<(), Stop> {
        match answer {
            Answer::Exchange {
                result: Ok(reply),
                took,
            } => {
                self.outbox.acknowledge(now, took);
                self.apply_reply(now, reply);
            }
            Answer::Poll(Ok(reply)) => self.apply_reply(now, reply),
            Answer::Exchange {
                result: Err(error), ..
            } => {
                if !self.make_refused_events_fit(&error) {
                    self.check_can_retry(error)?;
                }
                self.departure.note_failed_request(now);
                self.requests.start_afresh(now);
            }
            Answer::Poll(Err(error)) => {
                self.check_can_retry(error)?;
                self.departure.note_failed_request(now);
                self.requests.start_afresh(now);
            }
        }
        Ok(())
    }

    fn apply_reply(&mut self, now: Instant, reply: WorkerSynced) {
        self.departure.note_reply(reply.drain);
        self.holdings
            .set_request_interval(reply.request_interval_seconds);
        for assignment in reply.chunks {
            if self.departure.has_begun() {
                self.give_back(now, assignment);
            } else {
                if assignment.reserved {
                    self.fetch_ahead(&assignment.chunk);
                }
                self.holdings.enqueue(assignment);
            }
        }
        for chunk_id in &reply.cancel {
            self.holdings.cancel(chunk_id);
            self.overlap.stop_fetch(chunk_id);
        }
        for chunk_id in &reply.stop {
            if let Some(assignment) = self.holdings.stop(chunk_id) {
                self.give_back(now, assignment);
            }
        }
        // Chunks that have room start before they can be taken back.
        self.start_queued(now);
        for chunk_id in &reply.recall {
            self.holdings.recall(chunk_id);
        }
        for chunk_id in reply.take_back {
            self.take_back(now, chunk_id);
        }
        if !reply.stop.is_empty() {
            // The job waits for these results before it ends.
            self.outbox.hurry(now);
        }
        for notice in &reply.notices {
            tracing::warn!("{notice}");
        }
        for chunk_id in &reply.stale {
            tracing::debug!(%chunk_id, "a report was not counted: it was a repeat, or too late");
        }
    }

    /// If the error may be about the events that were sent, changes what the next request carries.
    /// It gives whether it did.
    fn make_refused_events_fit(&mut self, error: &Error) -> bool {
        if matches!(error.code(), Some(Code::TooLarge | Code::InvalidInput)) {
            return self.outbox.halve_batch()
                || self.outbox.replace_result_with_failure(&error.to_string());
        }
        // A proxy has its own limit on a request's size, and its own way to say so.
        error.is_too_large_for_proxy()
            && (self.outbox.halve_batch() || self.outbox.note_refusal_by_proxy(&error.to_string()))
    }

    fn check_can_retry(&self, error: Error) -> Result<(), Stop> {
        // Only a resend tries the other URLs, one of which may be trusted.
        let may_be_wrong_url =
            matches!(error, Error::Untrusted { .. }) && !self.requests.is_recovering();
        match error.code() {
            _ if error.is_transient() || may_be_wrong_url => {
                if !self.departure.has_begun() {
                    self.scheduler.outage.note_failure(&error);
                }
            }
            Some(Code::Internal) => tracing::warn!("the scheduler failed: {error}"),
            Some(Code::UnknownWorker) => return Err(Stop::Forgotten),
            _ => return Err(Stop::Refused(error)),
        }
        Ok(())
    }
}

fn chunk_report(start: u64, report: Report, took: Duration, peak: Option<u64>) -> ChunkReport {
    ChunkReport {
        start,
        done: report.done,
        seconds: took.as_secs_f64(),
        result: report.result,
        error: report.error,
        log: report.log,
        usage: report.usage,
        peak_memory_bytes: peak,
        is_warm_up: report.is_warm_up,
    }
}

/// With no deadline, it sleeps for ever.
async fn sleep_until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
