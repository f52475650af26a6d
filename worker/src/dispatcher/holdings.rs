//! The chunks that a worker holds and has not finished, and the capacity that they use.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use paceline_protocol::{Assignment, Chunk, ChunkId, JobId};
use paceline_workload::Signals;
use tokio::time::Instant;

use super::{
    room::{Claim, Room},
    timing::{self, EndingChunk, Forecast, Forecaster},
};

/// A transfer that is shorter than this share of its chunk's time is not worth fetching ahead for.
const SHARE_WORTH_OVERLAPPING: f64 = 0.02;
/// A queue is long if it has more chunks than this for each slot. Only quick tasks queue like that.
const LONG_QUEUE_PER_SLOT: usize = 2;

pub struct Holdings {
    slots: usize,
    /// How many of them polite mode leaves to other programs.
    withheld_slots: u32,
    room: Room,
    /// The chunks that have not started, in the order in which they will.
    queue: VecDeque<Assignment>,
    running: HashMap<ChunkId, Running>,
    forecaster: Forecaster,
}

pub struct Running {
    /// The chunk's first item that has not been reported.
    pub next_item: u64,
    /// Whether its lease is gone. It then only uses capacity until it has stopped.
    pub is_canceled: bool,
    /// `None` once it only sends its output.
    claim: Option<Claim>,
    signals: Arc<Signals>,
    /// How long the scheduler expects it to run; `None` if that is unknown or out of date.
    expected_seconds: Option<f64>,
    /// `None` if its end cannot be foreseen, or if no chunk is fetched ahead to follow it.
    times: Option<Times>,
    /// Whether the scheduler has been asked for the chunk that is to follow it.
    has_asked_ahead: bool,
}

/// A chunk's [`Forecast`], as times on the clock.
#[derive(Clone, Copy)]
struct Times {
    end: Instant,
    own_request: Option<Instant>,
    shared_request: Option<Instant>,
}

/// A chunk that now counts as running, and must be given to a slot.
pub struct Started {
    pub chunk: Arc<Chunk>,
    pub signals: Arc<Signals>,
    pub was_reserved: bool,
    /// The memory that the scheduler has set aside for it.
    pub expected_bytes: u64,
    pub expected_seconds: Option<f64>,
}

impl Holdings {
    pub fn new(cpus: u32) -> Self {
        Self {
            slots: cpus as usize,
            withheld_slots: 0,
            room: Room::new(cpus),
            queue: VecDeque::new(),
            running: HashMap::new(),
            forecaster: Forecaster::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty() && self.running.is_empty()
    }

    /// The chunks whose leases are to be renewed.
    pub fn ids(&self) -> impl Iterator<Item = &ChunkId> {
        let running = self.running.iter().filter(|(_, it)| !it.is_canceled);
        let queued = self.queue.iter().map(|queued| &queued.chunk.chunk_id);
        running.map(|(id, _)| id).chain(queued)
    }

    /// The chunk that will start next.
    pub fn next_in_queue(&self) -> Option<&Assignment> {
        self.queue.front()
    }

    pub fn has_long_queue(&self) -> bool {
        self.queue.len() > LONG_QUEUE_PER_SLOT * self.slots
    }

    pub fn set_usable_slots(&mut self, usable: u32) {
        self.withheld_slots = self.slots as u32 - usable;
    }

    pub fn enqueue(&mut self, assignment: Assignment) {
        self.queue.push_back(assignment);
    }

    /// Starts the next chunk in the queue, if there is room for it.
    /// `transfer_time` says for a job how much sooner than a round trip the chunk after it should be asked for.
    pub fn start_next(
        &mut self,
        now: Instant,
        round_trip: Duration,
        transfer_time: impl Fn(&JobId) -> Duration,
    ) -> Option<Started> {
        let next = self.queue.front()?;
        let claim = Claim::of(next);
        // After a restore, a chunk that is still being stopped can be leased to this worker again.
        if !self.room.has_space_for(&claim) || self.running.contains_key(&next.chunk.chunk_id) {
            return None;
        }
        // The scheduler keeps to the usable slots by itself, but a reserved chunk starts without asking.
        if next.reserved && self.room.free_cpus() <= self.withheld_slots {
            return None;
        }
        let next = self.queue.pop_front()?;
        self.room.take(&claim);
        let signals = Arc::<Signals>::default();
        let forecast = |expected| {
            let mut lead = transfer_time(&next.chunk.job_id).as_secs_f64();
            if lead < SHARE_WORTH_OVERLAPPING * expected {
                lead = 0.0;
            }
            self.forecaster
                .forecast(expected, round_trip.as_secs_f64() + lead)
        };
        let forecast = next.expected_seconds.map(forecast);
        let forecast = forecast.filter(|_| claim.is_one_slot());
        let running = Running {
            next_item: next.chunk.start,
            is_canceled: false,
            claim: Some(claim),
            signals: signals.clone(),
            expected_seconds: next.expected_seconds,
            times: forecast.and_then(|forecast| Times::new(now, forecast)),
            has_asked_ahead: false,
        };
        self.running.insert(next.chunk.chunk_id.clone(), running);
        Some(Started {
            chunk: Arc::new(next.chunk),
            signals,
            was_reserved: next.reserved,
            expected_bytes: next.weight.memory,
            expected_seconds: next.expected_seconds,
        })
    }

    /// Notes that a running chunk has reported this many items early, and gives the first of them.
    /// `None` if the chunk's lease is gone.
    pub fn narrow(&mut self, id: &ChunkId, done: u64) -> Option<u64> {
        let running = self.running.get_mut(id).filter(|it| !it.is_canceled)?;
        let start = running.next_item;
        running.next_item += done;
        running.expected_seconds = None;
        running.times = None;
        Some(start)
    }

    /// Frees the capacity of a running chunk that needs it no longer.
    pub fn free_slot(&mut self, id: &ChunkId) {
        let running = self.running.get_mut(id).expect("a running chunk");
        if let Some(claim) = running.claim.take() {
            self.room.give_back(&claim);
        }
    }

    /// Forgets a running chunk that is over.
    pub fn finish(&mut self, id: &ChunkId) -> Running {
        self.free_slot(id);
        self.running.remove(id).expect("a running chunk")
    }

    /// Has a running chunk ask for the next one again, since the scheduler could not reserve one before.
    pub fn ask_again(&mut self, id: &ChunkId) {
        if let Some(running) = self.running.get_mut(id) {
            running.has_asked_ahead = false;
        }
    }

    /// When a queued chunk should have started, if that is known and is still to come.
    pub fn expected_start(&self, now: Instant, id: &ChunkId) -> Option<Instant> {
        let in_slots = self.running.values().filter(|it| it.claim.is_some());
        let ends = in_slots.filter_map(|it| Some(it.times?.end));
        let mut ends: Vec<_> = ends.filter(|&end| end > now).collect();
        ends.sort();
        ends.get(self.place_in_queue(id)?).copied()
    }

    /// Learns from a chunk that finished all of its items in this time.
    pub fn note_complete(&mut self, finished: &Running, took: Duration) {
        if let Some(expected) = finished.expected_seconds {
            self.forecaster.note(expected, took.as_secs_f64());
        }
    }

    /// Notes how far apart the scheduler would like this worker's requests.
    pub fn set_request_interval(&mut self, seconds: f64) {
        self.forecaster.set_request_interval(seconds);
    }

    /// How long news of a chunk of this length may wait for a request to share.
    pub fn combining_time(&self, chunk_seconds: f64) -> Duration {
        let seconds = self.forecaster.combining_time(chunk_seconds);
        Duration::try_from_secs_f64(seconds).unwrap_or_default()
    }

    /// Drops a chunk whose lease is gone, or stops it if it runs.
    pub fn cancel(&mut self, id: &ChunkId) {
        self.dequeue(id);
        if let Some(running) = self.running.get_mut(id) {
            running.is_canceled = true;
            running.times = None;
            running.signals.abort();
        }
    }

    /// Has a running chunk stop and report what it has finished. Gives one that has not started.
    pub fn stop(&mut self, id: &ChunkId) -> Option<Assignment> {
        if let Some(running) = self.running.get_mut(id) {
            running.times = None;
            running.signals.stop.raise();
        }
        self.dequeue(id)
    }

    /// Has a running chunk start no further item.
    pub fn recall(&self, id: &ChunkId) {
        if let Some(running) = self.running.get(id) {
            running.signals.recall.raise();
        }
    }

    /// Takes a chunk out of the queue, to give it back. A chunk that should start within one round
    /// trip stays, since no other worker could start it sooner.
    pub fn take_back(
        &mut self,
        now: Instant,
        id: &ChunkId,
        round_trip: Duration,
    ) -> Option<Assignment> {
        let is_imminent = |end: Instant| end <= now + round_trip && now <= end + round_trip;
        let ends = self.running.values().filter_map(|it| it.times);
        let starting_soon = ends.filter(|it| is_imminent(it.end)).count();
        let place = self.place_in_queue(id)?;
        if place < starting_soon {
            return None;
        }
        self.queue.remove(place)
    }

    /// Stops the running chunks, and gives those that have not started.
    pub fn close(&mut self) -> Vec<Assignment> {
        for running in self.running.values_mut() {
            running.times = None;
            running.signals.abort();
        }
        self.queue.drain(..).collect()
    }

    /// When a request should be sent just to ask for a chunk ahead.
    pub fn next_ask_ahead(&self) -> Option<Instant> {
        let unasked = self.running.values().filter(|it| !it.has_asked_ahead);
        unasked.filter_map(|it| it.times?.own_request).min()
    }

    /// For a request that is sent now: the seconds until each slot is free that needs a chunk soon.
    /// Each slot asks once, so a scheduler that has no work is not asked again and again.
    pub fn ask_ahead(&mut self, now: Instant) -> Vec<f64> {
        let mut ending = Vec::new();
        for running in self.running.values_mut() {
            let Some(times) = running.times else {
                continue;
            };
            if times.shared_request.is_some_and(|time| time <= now) {
                ending.push(EndingChunk {
                    seconds_left: times.end.saturating_duration_since(now).as_secs_f64(),
                    has_asked_ahead: running.has_asked_ahead,
                });
                running.has_asked_ahead = true;
            }
        }
        timing::free_in_seconds(ending, self.queue.len())
    }

    fn dequeue(&mut self, id: &ChunkId) -> Option<Assignment> {
        let place = self.place_in_queue(id)?;
        self.queue.remove(place)
    }

    fn place_in_queue(&self, id: &ChunkId) -> Option<usize> {
        self.queue.iter().position(|it| it.chunk.chunk_id == *id)
    }
}

impl Times {
    /// `None` if the forecast is too far off for the clock.
    fn new(start: Instant, forecast: Forecast) -> Option<Self> {
        let after = |seconds| start.checked_add(Duration::try_from_secs_f64(seconds).ok()?);
        Some(Self {
            end: after(forecast.end)?,
            own_request: forecast.own_request.and_then(after),
            shared_request: forecast.shared_request.and_then(after),
        })
    }
}

#[cfg(test)]
mod tests {
    use paceline_protocol::{JobId, Resources};
    use serde_json::value::RawValue;

    use super::*;

    const ROUND_TRIP: Duration = Duration::from_millis(50);

    fn id(number: u64) -> ChunkId {
        format!("1-{number}").parse().unwrap()
    }

    /// Holdings of this capacity, with chunks of these weights that are expected to take 2 s each.
    fn holdings(now: Instant, cpus: u32, weights: &[u32]) -> Holdings {
        let mut holdings = Holdings::new(cpus);
        for (number, &cpus) in (0..).zip(weights) {
            let chunk = Chunk {
                chunk_id: id(number),
                job_id: JobId::random(),
                task_type: "pi".into(),
                start: 0,
                end: 10,
                time_limit_seconds: 3.0,
                params: RawValue::NULL.to_owned(),
                could_try_elsewhere: false,
                context: None,
            };
            holdings.enqueue(Assignment {
                chunk,
                // No amount of memory holds a chunk back.
                weight: Resources {
                    memory: 1 << 40,
                    ..Resources::slots(cpus)
                },
                reserved: false,
                expected_seconds: Some(2.0),
            });
        }
        while holdings
            .start_next(now, ROUND_TRIP, |_| Duration::ZERO)
            .is_some()
        {}
        holdings
    }

    #[test]
    fn a_queue_is_long_only_beyond_two_chunks_for_each_slot() {
        let now = Instant::now();
        assert!(!holdings(now, 2, &[1; 6]).has_long_queue());
        assert!(holdings(now, 2, &[1; 7]).has_long_queue());
    }

    #[test]
    fn chunks_start_in_order_as_their_weight_fits() {
        let now = Instant::now();
        let mut holdings = holdings(now, 4, &[2, 1, 2, 1]);
        assert_eq!(holdings.next_in_queue().unwrap().chunk.chunk_id, id(2));
        holdings.finish(&id(1));
        assert_eq!(
            holdings
                .start_next(now, ROUND_TRIP, |_| Duration::ZERO)
                .unwrap()
                .chunk
                .chunk_id,
            id(2)
        );
        assert!(
            holdings
                .start_next(now, ROUND_TRIP, |_| Duration::ZERO)
                .is_none()
        );
    }

    #[test]
    fn a_canceled_chunk_is_not_renewed_but_keeps_its_capacity_until_it_stops() {
        let now = Instant::now();
        let mut holdings = holdings(now, 1, &[1, 1]);
        holdings.cancel(&id(0));
        assert_eq!(holdings.ids().collect::<Vec<_>>(), [&id(1)]);
        assert!(
            holdings
                .start_next(now, ROUND_TRIP, |_| Duration::ZERO)
                .is_none()
        );
        assert!(holdings.finish(&id(0)).is_canceled);
        assert!(
            holdings
                .start_next(now, ROUND_TRIP, |_| Duration::ZERO)
                .is_some()
        );
    }

    #[test]
    fn each_slot_asks_ahead_once_shortly_before_its_end_unless_a_chunk_is_queued_for_it() {
        let now = Instant::now();
        let mut holdings = holdings(now, 3, &[1; 4]);
        assert_eq!(holdings.ask_ahead(now), [0.0; 0]);
        let ask_at = holdings.next_ask_ahead().unwrap();
        assert_eq!(holdings.ask_ahead(ask_at), [0.275; 2]);
        assert_eq!(holdings.next_ask_ahead(), None);
    }

    #[test]
    fn a_wide_chunk_does_not_ask_ahead() {
        assert_eq!(holdings(Instant::now(), 2, &[2]).next_ask_ahead(), None);
    }

    #[test]
    fn a_short_round_trip_is_not_worth_a_request_of_its_own() {
        let forecast = Forecaster::default().forecast(2.0, 0.001);
        assert_eq!(forecast.own_request, None);
    }

    #[test]
    fn requests_are_spaced_as_the_scheduler_asks_but_by_less_than_a_chunk() {
        let mut holdings = holdings(Instant::now(), 1, &[]);
        for (asked_for, granted) in [(0.01, 0.5), (1.0, 1.0), (2.0, 1.5)] {
            holdings.set_request_interval(asked_for);
            assert_eq!(holdings.combining_time(2.0).as_secs_f64(), granted);
        }
    }

    #[test]
    fn after_a_chunk_that_ended_early_the_next_one_asks_ahead_sooner() {
        let now = Instant::now();
        let mut holdings = holdings(now, 1, &[1, 1]);
        let finished = holdings.finish(&id(0));
        holdings.note_complete(&finished, Duration::from_millis(1500));
        holdings.start_next(now, ROUND_TRIP, |_| Duration::ZERO);
        assert!(holdings.next_ask_ahead().unwrap() < now + Duration::from_millis(1400));
    }

    #[test]
    fn a_queued_chunk_is_given_back_unless_it_is_about_to_start() {
        let now = Instant::now();
        for (seconds, is_given_back) in [(1.0, true), (1.99, false), (3.0, true)] {
            let later = now + Duration::from_secs_f64(seconds);
            let taken = holdings(now, 1, &[1, 1]).take_back(later, &id(1), ROUND_TRIP);
            assert_eq!(taken.is_some(), is_given_back, "after {seconds} s");
        }
    }
}
