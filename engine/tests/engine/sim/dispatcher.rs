//! The decisions of a simulated worker's dispatcher: what to send, and when.

use std::collections::{BTreeSet, VecDeque};

use paceline_engine::{Capacity, ChunkKey, Lease, Micros, micros, seconds};

use super::{
    message::{Event, Sync},
    timing::{self, EndingChunk, Forecast, Forecaster},
};

const POLL_SECONDS: f64 = 2.0;

#[derive(Clone, Default)]
pub struct Dispatcher {
    /// Chunks that have not started.
    pub queue: VecDeque<Lease>,
    pub forecaster: Forecaster,
    /// Events that no reply has acknowledged.
    outbox: Vec<Event>,
    /// When the events that are not yet sent must be.
    send_by: Option<Micros>,
    /// The running chunks for whose slots the next chunk has been asked for.
    asked_ahead: BTreeSet<ChunkKey>,
    is_exchanging: bool,
    poll_at: Micros,
    number: u64,
    /// After a failure, one request goes alone.
    is_recovering: bool,
}

/// A running chunk whose end can be foreseen.
pub struct Busy {
    pub chunk: ChunkKey,
    pub began: Micros,
    pub forecast: Forecast,
}

impl Busy {
    fn after(&self, seconds: f64) -> Micros {
        self.began + micros(seconds)
    }

    fn end(&self) -> Micros {
        self.after(self.forecast.end)
    }
}

impl Dispatcher {
    pub fn record(&mut self, event: Event, may_wait_seconds: f64) {
        let due = event.at + micros(may_wait_seconds);
        self.send_by = Some(self.send_by.map_or(due, |old| old.min(due)));
        self.outbox.push(event);
    }

    /// Whether a slot that is busy now should be free within one round trip.
    pub fn has_slot_free_soon(now: Micros, busy: &[Busy], round_trip: f64) -> bool {
        busy.iter()
            .any(|it| seconds(it.end() - now).abs() <= round_trip)
    }

    pub fn next_wakeup(&self, busy: &[Busy]) -> Micros {
        let poll_at = if self.is_recovering {
            Micros::MAX
        } else {
            self.poll_at
        };
        poll_at.min(self.next_exchange(busy).unwrap_or(Micros::MAX))
    }

    /// `running` has each running chunk with the memory that it holds.
    pub fn requests(
        &mut self,
        now: Micros,
        running: Vec<(ChunkKey, u64)>,
        busy: &[Busy],
        capacity: Capacity,
    ) -> Vec<Sync> {
        let mut held: Vec<_> = running.iter().map(|&(chunk, _)| chunk).collect();
        held.extend(self.queue.iter().map(|lease| lease.chunk));
        held.extend(self.outbox.iter().map(|event| event.chunk));
        let plain = Sync {
            number: self.number,
            resend: self.is_recovering,
            capacity,
            held,
            memory_peaks: running,
            events: Vec::new(),
            free_in_seconds: Vec::new(),
            waits: false,
        };
        let mut requests = Vec::new();
        if self.next_exchange(busy).is_some_and(|due| due <= now) {
            self.is_exchanging = true;
            self.send_by = None;
            requests.push(Sync {
                events: self.outbox.clone(),
                free_in_seconds: self.ask_ahead(now, busy),
                ..plain.clone()
            });
        }
        if !self.is_recovering && self.poll_at <= now {
            self.poll_at = now + micros(POLL_SECONDS);
            requests.push(Sync {
                waits: true,
                ..plain
            });
        }
        requests
    }

    /// Takes the answer to a request. It gives false if that request had been dropped.
    pub fn answered(&mut self, now: Micros, request: &Sync) -> bool {
        if request.number != self.number {
            return false;
        }
        if request.waits {
            self.poll_at = now;
        } else {
            self.outbox.drain(..request.events.len());
            self.is_exchanging = false;
            self.is_recovering = false;
        }
        true
    }

    pub fn failed(&mut self, now: Micros, request: &Sync) {
        if request.number == self.number {
            self.number += 1;
            self.is_recovering = true;
            self.is_exchanging = false;
            self.send_by = Some(now + micros(0.1));
            self.poll_at = now;
        }
    }

    fn next_exchange(&self, busy: &[Busy]) -> Option<Micros> {
        if self.is_exchanging {
            return None;
        }
        let unasked = busy
            .iter()
            .filter(|it| !self.asked_ahead.contains(&it.chunk));
        let asks = unasked.filter_map(|it| Some(it.after(it.forecast.own_request?)));
        asks.chain(self.send_by).min()
    }

    fn ask_ahead(&mut self, now: Micros, busy: &[Busy]) -> Vec<f64> {
        let is_due = |busy: &&Busy| {
            let ask_after = busy.forecast.shared_request;
            ask_after.is_some_and(|seconds| busy.after(seconds) <= now)
        };
        let mut ending = Vec::new();
        for busy in busy.iter().filter(is_due) {
            ending.push(EndingChunk {
                seconds_left: seconds(busy.end() - now).max(0.0),
                has_asked_ahead: self.asked_ahead.contains(&busy.chunk),
            });
            self.asked_ahead.insert(busy.chunk);
        }
        timing::free_in_seconds(ending, self.queue.len())
    }
}
