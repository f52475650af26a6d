//! A dispatcher's open requests, and starting afresh after one has failed.
//!
//! A request that fails may have been answered with chunks that never arrived. So both requests are
//! then dropped, and one exchange goes alone and asks for a resend. With no other reply on its way,
//! no chunk can arrive twice.

use std::{pin::Pin, sync::Arc, time::Duration};

use paceline_client::Error;
use paceline_protocol::{ChunkEvent, ChunkId, MemoryPeak, Resources, SyncWorker, WorkerSynced};
use tokio::time::Instant;

use crate::scheduler::Scheduler;

/// An exchange that takes longer has waited for something else than the network.
const LONGEST_ROUND_TRIP: Duration = Duration::from_secs(1);

/// The longest that a poll waits. The scheduler answers it sooner if the worker's leases need
/// renewing. Proxies often cut a request off after 30 or 60 seconds.
const POLL_SECONDS: f64 = 20.0;

/// The scheduler answers a poll two seconds after a worker's last request. If neither request is
/// answered for this long, the scheduler is frozen or cut off behind a proxy that answers pings.
const LONGEST_SILENCE: Duration = Duration::from_secs(10);

/// What every request says of the worker.
pub struct Status {
    pub capacity: Resources,
    pub seconds_left: Option<f64>,
    pub held: Vec<ChunkId>,
    pub memory_peaks: Vec<MemoryPeak>,
}

/// What became of a request.
pub enum Answer {
    Exchange {
        result: Result<WorkerSynced, Error>,
        took: Duration,
    },
    Poll(Result<WorkerSynced, Error>),
}

type OpenRequest = Pin<Box<dyn Future<Output = Answer> + Send>>;

pub struct Requests {
    scheduler: Arc<Scheduler>,
    exchange: Option<OpenRequest>,
    poll: Option<OpenRequest>,
    /// When the last request was sent.
    sent_at: Instant,
    sync_number: u64,
    /// When to ask for a resend; `None` while no reply has been missed.
    resend_at: Option<Instant>,
    failures_in_a_row: u32,
    /// The smoothed time of an exchange; `None` before the first.
    round_trip: Option<Duration>,
}

impl Requests {
    pub fn new(scheduler: Arc<Scheduler>) -> Self {
        Self {
            scheduler,
            exchange: None,
            poll: None,
            sent_at: Instant::now(),
            sync_number: 0,
            // The first request is an exchange, which measures the round trip.
            resend_at: Some(Instant::now()),
            failures_in_a_row: 0,
            round_trip: None,
        }
    }

    pub fn round_trip(&self) -> Duration {
        self.round_trip.unwrap_or_default()
    }

    /// When the next exchange is due, if the dispatcher would like one at `wanted`.
    pub fn next_exchange(&self, wanted: impl FnOnce() -> Option<Instant>) -> Option<Instant> {
        if self.exchange.is_some() {
            return None;
        }
        self.resend_at.or_else(wanted)
    }

    /// Whether the next exchange asks for a resend. It should then carry no events, which could
    /// make it slow, since no poll renews the leases meanwhile.
    pub fn is_recovering(&self) -> bool {
        self.resend_at.is_some()
    }

    pub fn needs_poll(&self) -> bool {
        self.poll.is_none() && !self.is_recovering()
    }

    pub fn send_exchange(
        &mut self,
        status: Status,
        events: Vec<ChunkEvent>,
        free_in_seconds: Vec<f64>,
    ) {
        let body = SyncWorker {
            events,
            free_in_seconds,
            ..self.body(status)
        };
        let scheduler = self.scheduler.clone();
        self.sent_at = Instant::now();
        self.exchange = Some(Box::pin(async move {
            let sent_at = Instant::now();
            let result = scheduler.client.sync_worker(&body, 0.0).await;
            Answer::Exchange {
                result,
                took: sent_at.elapsed(),
            }
        }));
    }

    pub fn send_poll(&mut self, status: Status) {
        let body = self.body(status);
        let scheduler = self.scheduler.clone();
        self.sent_at = Instant::now();
        self.poll = Some(Box::pin(async move {
            Answer::Poll(scheduler.client.sync_worker(&body, POLL_SECONDS).await)
        }));
    }

    /// Waits for either request. If none is open, it waits for ever. It is safe to cancel.
    pub async fn next_answer(&mut self) -> Answer {
        let is_waiting = self.exchange.is_some() || self.poll.is_some();
        let answer = tokio::select! {
            answer = answer_of(&mut self.exchange) => answer,
            answer = answer_of(&mut self.poll) => answer,
            () = tokio::time::sleep_until(self.sent_at + LONGEST_SILENCE), if is_waiting => {
                self.scheduler.client.suspect_leader();
                Answer::Poll(Err(Error::unanswered("no answer came")))
            }
        };
        if let Answer::Exchange {
            result: Ok(_),
            took,
        } = &answer
        {
            self.note_exchange(*took);
        }
        answer
    }

    /// Drops both requests, and plans a resend for after a delay that grows with each failure.
    pub fn start_afresh(&mut self, now: Instant) {
        self.exchange = None;
        self.poll = None;
        self.sync_number += 1;
        self.failures_in_a_row += 1;
        let delay = self.scheduler.outage.retry_delay(self.failures_in_a_row);
        self.resend_at = Some(now + delay);
    }

    fn note_exchange(&mut self, took: Duration) {
        // A resend can succeed while the events behind it keep failing.
        if self.resend_at.take().is_none() {
            self.failures_in_a_row = 0;
        }
        let latest = took.min(LONGEST_ROUND_TRIP);
        let smoothed = self.round_trip.map_or(latest, |old| (3 * old + latest) / 4);
        self.round_trip = Some(smoothed);
        self.scheduler.outage.note_success();
    }

    fn body(&self, status: Status) -> SyncWorker {
        SyncWorker {
            worker_id: self.scheduler.worker_id.clone(),
            sync_number: self.sync_number,
            resend: self.is_recovering(),
            capacity: status.capacity,
            held: status.held,
            events: Vec::new(),
            free_in_seconds: Vec::new(),
            round_trip_seconds: self.round_trip().as_secs_f64(),
            seconds_left: status.seconds_left,
            memory_peaks: status.memory_peaks,
        }
    }
}

/// Waits for the request in this place, if there is one, and then empties the place.
async fn answer_of(place: &mut Option<OpenRequest>) -> Answer {
    let Some(request) = place else {
        return std::future::pending().await;
    };
    let answer = request.await;
    *place = None;
    answer
}
