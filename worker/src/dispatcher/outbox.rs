//! What has happened to a worker's chunks, kept until the scheduler has acknowledged it.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use paceline_protocol::{
    ChunkChange, ChunkError, ChunkEvent, ChunkId, ChunkReport, MAX_BODY_BYTES,
};
use tokio::time::Instant;

/// A request carries about this much, or one event if that is larger.
const BATCH_BYTES: usize = MAX_BODY_BYTES / 4;
/// What an event counts for beside its result, log, usage and error.
const EVENT_BYTES: usize = 200;
/// What each entry of a report's `usage` counts for.
const USAGE_BYTES: usize = 80;
/// A result that a proxy has refused this often will never pass it. That takes about ten seconds.
const REFUSALS_BY_PROXY: u32 = 18;

/// Is told of each chunk whose end the scheduler has acknowledged. The benchmarks use it.
pub type Observer = Arc<dyn Fn(Delivery) + Send + Sync>;

/// How long it took for a chunk's end to be on the scheduler's disk.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    /// From the sending of its request.
    pub since_request: Duration,
    /// From the chunk's end.
    pub since_end: Duration,
}

pub struct Outbox {
    /// Oldest first.
    entries: VecDeque<Entry>,
    /// How many of the first entries are in the request that is on its way.
    in_flight: usize,
    /// This shrinks if the scheduler, or a proxy before it, refuses a request of that size.
    batch_bytes: usize,
    observer: Option<Observer>,
}

struct Entry {
    chunk_id: ChunkId,
    change: ChunkChange,
    happened_at: Instant,
    /// It may wait until then for a request to share.
    send_by: Instant,
    /// How often a proxy has found it too large, when it was sent alone.
    refusals_by_proxy: u32,
}

impl Outbox {
    pub fn new(observer: Option<Observer>) -> Self {
        Self {
            entries: VecDeque::new(),
            in_flight: 0,
            batch_bytes: BATCH_BYTES,
            observer,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// The chunks that have ended. Their leases must last until the scheduler knows that.
    pub fn ended_ids(&self) -> impl Iterator<Item = &ChunkId> {
        let ended = self.entries.iter().filter(|entry| entry.is_end());
        ended.map(|entry| &entry.chunk_id)
    }

    pub fn push(
        &mut self,
        now: Instant,
        chunk_id: ChunkId,
        change: ChunkChange,
        may_wait: Duration,
    ) {
        self.entries.push_back(Entry {
            chunk_id,
            change,
            happened_at: now,
            send_by: now + may_wait,
            refusals_by_proxy: 0,
        });
    }

    /// Lets no event wait any longer for a request to share.
    pub fn hurry(&mut self, now: Instant) {
        for entry in &mut self.entries {
            entry.send_by = entry.send_by.min(now);
        }
    }

    /// When the next request must be sent, if there is anything to send.
    pub fn send_by(&self) -> Option<Instant> {
        self.entries.iter().map(|entry| entry.send_by).min()
    }

    /// The oldest events, as many as fit in one request. They stay until they are acknowledged.
    pub fn next_batch(&mut self, now: Instant) -> Vec<ChunkEvent> {
        let mut events = Vec::new();
        let mut bytes = 0;
        for entry in &self.entries {
            bytes += entry.bytes();
            if bytes > self.batch_bytes && !events.is_empty() {
                break;
            }
            events.push(ChunkEvent {
                chunk_id: entry.chunk_id.clone(),
                seconds_ago: (now - entry.happened_at).as_secs_f64(),
                change: entry.change.clone(),
            });
        }
        self.in_flight = events.len();
        events
    }

    /// For a request that carries no events, so that its answer acknowledges none.
    pub fn empty_batch(&mut self) -> Vec<ChunkEvent> {
        self.in_flight = 0;
        Vec::new()
    }

    /// The last batch's request was answered, and took this long.
    pub fn acknowledge(&mut self, now: Instant, took: Duration) {
        for entry in self.entries.drain(..std::mem::take(&mut self.in_flight)) {
            if let Some(observer) = self.observer.as_ref().filter(|_| entry.is_end()) {
                observer(Delivery {
                    since_request: took,
                    since_end: now - entry.happened_at,
                });
            }
        }
    }

    /// After the last batch was refused, makes the next one smaller. It gives false if the batch
    /// was a single event, or none.
    pub fn halve_batch(&mut self) -> bool {
        if self.in_flight < 2 {
            return false;
        }
        let sent = self.entries.iter().take(self.in_flight);
        self.batch_bytes = sent.map(Entry::bytes).sum::<usize>() / 2;
        true
    }

    /// After a single result was refused, puts a failure in its place. That counts against the
    /// item's retries, so it cannot go round for ever. It gives false if no result was sent.
    pub fn replace_result_with_failure(&mut self, cause: &str) -> bool {
        let message = format!("the scheduler refused the chunk's result: {cause}");
        self.replace_result(ChunkError::suspecting_worker(message))
    }

    /// After a proxy has refused a single result many times, gives its chunk back. The item is not
    /// to blame, and another worker may have a better way to the scheduler. It gives whether it did.
    pub fn note_refusal_by_proxy(&mut self, cause: &str) -> bool {
        let Some(entry) = self.entries.front_mut().filter(|_| self.in_flight == 1) else {
            return false;
        };
        entry.refusals_by_proxy += 1;
        let message = format!("cannot send the chunk's result: {cause}");
        entry.refusals_by_proxy >= REFUSALS_BY_PROXY
            && self.replace_result(ChunkError::worker(message))
    }

    fn replace_result(&mut self, error: ChunkError) -> bool {
        let Some(entry) = self.entries.front_mut().filter(|_| self.in_flight == 1) else {
            return false;
        };
        if let ChunkChange::Printed(_) = entry.change {
            // The log is not worth an item's failure.
            tracing::warn!("a part of a job's log is lost: {}", error.message);
            self.entries.pop_front();
            self.in_flight = 0;
            return true;
        }
        let Some(report) = entry.report().filter(|report| report.result.is_some()) else {
            return false;
        };
        entry.change = ChunkChange::Ended(ChunkReport {
            start: report.start,
            seconds: report.seconds,
            error: Some(error),
            ..ChunkReport::default()
        });
        true
    }
}

impl Entry {
    fn is_end(&self) -> bool {
        matches!(self.change, ChunkChange::Ended(_))
    }

    fn report(&self) -> Option<&ChunkReport> {
        match &self.change {
            ChunkChange::Started | ChunkChange::Printed(_) => None,
            ChunkChange::Narrowed(report) | ChunkChange::Ended(report) => Some(report),
        }
    }

    /// About its size in a request.
    fn bytes(&self) -> usize {
        if let ChunkChange::Printed(printed) = &self.change {
            let parts = printed.parts.iter();
            return parts.map(|part| EVENT_BYTES + part.text.0.len()).sum();
        }
        let Some(report) = self.report() else {
            return EVENT_BYTES;
        };
        let result = report
            .result
            .as_ref()
            .map_or(0, |result| result.get().len());
        let log = report.log.as_ref().map_or(0, String::len);
        let error = report.error.as_ref().map_or(0, |error| {
            let printed = [&error.stderr, &error.stdout].into_iter().flatten();
            printed.map(String::len).sum::<usize>() + error.detail.to_string().len()
        });
        let usage = USAGE_BYTES * report.usage.len();
        EVENT_BYTES + result + log + usage + error
    }
}

#[cfg(test)]
mod tests {
    use serde_json::value::to_raw_value;

    use super::*;

    /// An outbox with one ended chunk for each of these sizes of result.
    fn outbox(now: Instant, result_bytes: &[usize]) -> Outbox {
        let mut outbox = Outbox::new(None);
        for (number, &bytes) in (0..).zip(result_bytes) {
            let report = ChunkReport {
                start: 7,
                done: 1,
                result: Some(to_raw_value(&"x".repeat(bytes)).unwrap()),
                ..ChunkReport::default()
            };
            outbox.push(
                now,
                format!("1-{number}").parse().unwrap(),
                ChunkChange::Ended(report),
                Duration::ZERO,
            );
        }
        outbox
    }

    #[test]
    fn events_are_sent_again_until_they_are_acknowledged_and_a_large_one_goes_alone() {
        let now = Instant::now();
        let mut outbox = outbox(now, &[10, 10, BATCH_BYTES, 10]);
        assert_eq!(outbox.next_batch(now).len(), 2);
        for expected in [2, 1, 1] {
            assert_eq!(outbox.next_batch(now).len(), expected);
            outbox.acknowledge(now, Duration::ZERO);
        }
        assert!(outbox.is_empty());
    }

    #[test]
    fn a_refused_batch_shrinks_until_one_result_is_to_blame() {
        let now = Instant::now();
        let mut outbox = outbox(now, &[1000; 4]);
        for expected in [4, 2] {
            assert_eq!(outbox.next_batch(now).len(), expected);
            assert!(outbox.halve_batch());
        }
        assert_eq!(outbox.next_batch(now).len(), 1);
        assert!(!outbox.halve_batch());
        assert!(outbox.replace_result_with_failure("too large"));

        let ChunkChange::Ended(report) = outbox.next_batch(now).remove(0).change else {
            panic!("the chunk did not end");
        };
        assert_eq!(report.start, 7);
        assert_eq!(report.done, 0);
        assert!(report.error.unwrap().message.ends_with("too large"));
        assert!(!outbox.replace_result_with_failure("too large"));
    }
}
