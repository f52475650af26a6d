//! Lets a slot compute while the input of its next chunk arrives, and the output of its last one leaves.
//!
//! The scheduler knows of one running chunk for each slot. So a reserved chunk that takes over the slot of one
//! that is still sending counts as started only when that one has ended. Its time is counted from then too.
//! The chunks' times therefore add up to the slot's, and a slow link shows in the worker's measured speed.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use paceline_protocol::{ChunkId, JobId};
use paceline_workload::Signals;
use tokio::time::Instant;

/// The transfer times of this many jobs are remembered.
const REMEMBERED_JOBS: usize = 64;

#[derive(Default)]
pub struct Overlap {
    /// The chunks that are only sending, and whose slots no chunk has taken over. Oldest first.
    sending: VecDeque<ChunkId>,
    /// For each other chunk that is sending, the one that has its slot.
    successors: HashMap<ChunkId, ChunkId>,
    /// When each of those successors began to count as started.
    counted_from: HashMap<ChunkId, Instant>,
    fetches: HashMap<ChunkId, Fetch>,
    /// How long the last chunk of each job took to fetch its first input and to send its last output.
    transfer_times: VecDeque<(JobId, Duration)>,
}

/// The fetching of a chunk's input, which began before the chunk had a slot. Dropping this stops it.
pub struct Fetch {
    pub signals: Arc<Signals>,
    pub _of_runner: Box<dyn Send>,
}

impl Drop for Fetch {
    fn drop(&mut self) {
        self.signals.abort();
    }
}

impl Overlap {
    pub fn add_fetch(&mut self, chunk: ChunkId, fetch: Fetch) {
        self.fetches.insert(chunk, fetch);
    }

    pub fn is_fetching(&self, chunk: &ChunkId) -> bool {
        self.fetches.contains_key(chunk)
    }

    pub fn stop_fetch(&mut self, chunk: &ChunkId) {
        self.fetches.remove(chunk);
    }

    pub fn begin_sending(&mut self, chunk: ChunkId) {
        self.sending.push_back(chunk);
    }

    /// For a reserved chunk that starts. Gives whether it takes over the slot of one that is sending.
    pub fn take_over(&mut self, chunk: &ChunkId) -> bool {
        let Some(sending) = self.sending.pop_front() else {
            return false;
        };
        self.successors.insert(sending, chunk.clone());
        true
    }

    /// Forgets a chunk that has ended, and gives the chunk that now counts as started.
    pub fn end(&mut self, now: Instant, chunk: &ChunkId) -> Option<ChunkId> {
        self.fetches.remove(chunk);
        self.counted_from.remove(chunk);
        self.sending.retain(|sending| sending != chunk);
        let successor = self.successors.remove(chunk);
        // A chunk may end before the one whose slot it took. That slot then passes to the next in line.
        let earlier = self.successors.extract_if(|_, it| it == chunk).next();
        match (earlier, successor) {
            (Some((earlier, _)), Some(successor)) => {
                drop(self.successors.insert(earlier, successor))
            }
            (Some((earlier, _)), None) => self.sending.push_front(earlier),
            (None, Some(successor)) => {
                self.counted_from.insert(successor.clone(), now);
                return Some(successor);
            }
            (None, None) => {}
        }
        None
    }

    /// The time to report for a chunk that ends now. It is never less than the time for which it had its slot.
    pub fn time_to_report(
        &self,
        now: Instant,
        chunk: &ChunkId,
        took: Duration,
        in_slot: Duration,
    ) -> Duration {
        match self.counted_from.get(chunk) {
            Some(&since) => (now - since).clamp(in_slot, took),
            None => took,
        }
    }

    pub fn note_transfer_time(&mut self, job: &JobId, time: Duration) {
        self.transfer_times.retain(|(known, _)| known != job);
        if !time.is_zero() {
            self.transfer_times.push_front((job.clone(), time));
            self.transfer_times.truncate(REMEMBERED_JOBS);
        }
    }

    /// How much sooner than usual the chunk that follows one of this job is needed.
    pub fn transfer_time(&self, job: &JobId) -> Duration {
        let known = self.transfer_times.iter().find(|(known, _)| known == job);
        known.map_or(Duration::ZERO, |&(_, time)| time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(number: u64) -> ChunkId {
        format!("1-{number}").parse().unwrap()
    }

    #[test]
    fn a_chunk_that_takes_over_a_slot_counts_from_the_end_of_the_one_before() {
        let seconds = Duration::from_secs;
        let began = Instant::now();
        let mut overlap = Overlap::default();
        assert!(!overlap.take_over(&id(0)));
        overlap.begin_sending(id(0));
        assert!(overlap.take_over(&id(1)));
        assert_eq!(overlap.end(began + seconds(3), &id(0)), Some(id(1)));
        let reported =
            |in_slot| overlap.time_to_report(began + seconds(5), &id(1), seconds(5), in_slot);
        assert_eq!(reported(seconds(1)), seconds(2));
        assert_eq!(reported(seconds(4)), seconds(4));
    }

    #[test]
    fn a_slot_passes_on_if_its_new_chunk_ends_before_the_old_one_has_sent() {
        let now = Instant::now();
        let mut overlap = Overlap::default();
        overlap.begin_sending(id(0));
        assert!(overlap.take_over(&id(1)));
        assert_eq!(overlap.end(now, &id(1)), None);
        assert!(overlap.take_over(&id(2)));
        assert_eq!(overlap.end(now, &id(0)), Some(id(2)));
    }
}
