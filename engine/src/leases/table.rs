//! All leases, by job.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::in_flight::InFlight;
use crate::{
    keys::{ChunkKey, JobKey, WorkerKey},
    lease::Lease,
    span::Span,
    time::{Micros, micros},
};

#[derive(Default)]
pub(crate) struct Leases {
    /// Only jobs that have a lease are here.
    jobs: FxHashMap<JobKey, JobLeases>,
    /// The reserved chunks that their workers have not been asked to give back.
    reserved: BTreeSet<ChunkKey>,
    /// Rises whenever a lease begins, changes or ends, so that what follows from them can be cached.
    changes: u64,
}

/// One job's leases. Each is known by its chunk's number.
struct JobLeases {
    records: BTreeMap<u64, Record>,
    /// The chunks that another worker may repeat.
    overdue: BTreeSet<u64>,
    /// The chunks that may be recalled, by their expected end.
    recallable: BTreeSet<(Micros, u64)>,
    /// [`Leases::pick_oldest_for_recall`] has picked or passed over every chunk with a lower number.
    next_to_recall: u64,
    in_flight: InFlight,
}

struct Record {
    lease: Lease,
    /// The other lease of the same items. Whichever delivers first counts.
    twin: Option<u64>,
    /// When it runs out, unless a heartbeat renews it.
    expires_at: Micros,
}

impl Leases {
    pub fn get(&self, chunk: ChunkKey) -> Option<&Lease> {
        self.record(chunk).map(|record| &record.lease)
    }

    /// The lease, if this worker holds it.
    pub fn held_by(&self, worker: WorkerKey, chunk: ChunkKey) -> Option<&Lease> {
        self.get(chunk).filter(|lease| lease.worker == worker)
    }

    pub fn expires_at(&self, chunk: ChunkKey) -> Option<Micros> {
        self.record(chunk).map(|record| record.expires_at)
    }

    /// The other lease of the same items, if there is one.
    pub fn twin(&self, chunk: ChunkKey) -> Option<ChunkKey> {
        let number = self.record(chunk)?.twin?;
        Some(self.jobs[&chunk.job].records[&number].lease.chunk)
    }

    pub fn of_job(&self, job: JobKey) -> impl Iterator<Item = &Lease> {
        let records = self.jobs.get(&job).map(|job| job.records.values());
        records.into_iter().flatten().map(|record| &record.lease)
    }

    /// The job's running and reserved chunks.
    pub fn count(&self, job: JobKey) -> u64 {
        self.jobs.get(&job).map_or(0, |it| it.records.len() as u64)
    }

    pub fn changes(&self) -> u64 {
        self.changes
    }

    pub fn all(&self) -> impl Iterator<Item = &Lease> {
        self.jobs.keys().flat_map(|&job| self.of_job(job))
    }

    /// The jobs that have a lease.
    pub fn jobs(&self) -> impl Iterator<Item = JobKey> {
        self.jobs.keys().copied()
    }

    pub fn in_flight(&self, job: JobKey) -> InFlight {
        let leases = self.jobs.get(&job);
        leases.map_or_else(InFlight::default, |leases| leases.in_flight)
    }

    /// The job's chunks that another worker may repeat.
    pub fn overdue(&self, job: JobKey) -> impl Iterator<Item = &Lease> {
        self.jobs.get(&job).into_iter().flat_map(|job| {
            let numbers = job.overdue.iter();
            numbers.map(|number| &job.records[number].lease)
        })
    }

    /// The first reserved chunk, from this one on, that its worker has not been asked to give back.
    pub fn reserved_from(&self, from: ChunkKey) -> Option<&Lease> {
        self.get(*self.reserved.range(from..).next()?)
    }

    pub fn insert(&mut self, lease: Lease, expires_at: Micros) {
        assert!(lease.span.size() > 0, "a lease has items");
        self.changes += 1;
        let chunk = lease.chunk;
        if lease.is_reserved() {
            self.reserved.insert(chunk);
        }
        let job = self.jobs.entry(chunk.job);
        let job = job.or_insert_with(|| JobLeases::new(lease.since));
        let twin = job.pair_with_original(&lease);
        job.index(&lease);
        let record = Record {
            lease,
            twin,
            expires_at,
        };
        let earlier = job.records.insert(chunk.number, record);
        assert!(earlier.is_none(), "a chunk is leased once");
    }

    /// Removes a lease that exists.
    pub fn remove(&mut self, chunk: ChunkKey) -> Lease {
        self.changes += 1;
        let job = self.jobs.get_mut(&chunk.job).expect("a job with leases");
        let record = job.records.remove(&chunk.number).expect("a lease");
        job.overdue.remove(&chunk.number);
        job.unindex(&record.lease);
        if let Some(twin) = record.twin.and_then(|twin| job.records.get_mut(&twin)) {
            twin.twin = None;
        }
        if job.records.is_empty() {
            self.jobs.remove(&chunk.job);
        }
        self.reserved.remove(&chunk);
        record.lease
    }

    /// Replaces a lease with a running one of the same chunk.
    pub fn replace(&mut self, lease: Lease) {
        assert!(!lease.is_reserved(), "a lease is reserved only at first");
        self.changes += 1;
        let chunk = lease.chunk;
        self.reserved.remove(&chunk);
        let job = self.jobs.get_mut(&chunk.job).expect("a job with leases");
        let record = job.records.get_mut(&chunk.number).expect("a lease");
        let old = std::mem::replace(&mut record.lease, lease.clone());
        job.unindex(&old);
        job.index(&lease);
    }

    /// Moves the end of a lease, if this worker holds it.
    pub fn renew(&mut self, worker: WorkerKey, chunk: ChunkKey, expires_at: Micros) {
        let is_held = |it: &&mut Record| it.lease.chunk == chunk && it.lease.worker == worker;
        let job = self.jobs.get_mut(&chunk.job);
        let record = job.and_then(|job| job.records.get_mut(&chunk.number));
        if let Some(record) = record.filter(is_held) {
            record.expires_at = expires_at;
        }
    }

    /// Lets another worker repeat a chunk that has no twin.
    pub fn mark_overdue(&mut self, chunk: ChunkKey) {
        let job = self.jobs.get_mut(&chunk.job).expect("a job with leases");
        assert!(job.records[&chunk.number].twin.is_none());
        job.overdue.insert(chunk.number);
    }

    /// Notes that the worker has been asked to give this reserved chunk back.
    pub fn mark_asked_back(&mut self, chunk: ChunkKey) {
        self.reserved.remove(&chunk);
    }

    /// Picks a chunk of the job to be recalled: one that should have ended `margin` ago, or else
    /// the one that is expected to end last, if it has `margin` to go. No chunk is picked twice.
    pub fn pick_for_recall(&mut self, job: JobKey, now: Micros, margin: Micros) -> Option<&Lease> {
        let job = self.jobs.get_mut(&job)?;
        let (_, number) = if job.recallable.first()?.0 < now - margin {
            job.recallable.pop_first()?
        } else if job.recallable.last()?.0 > now + margin {
            job.recallable.pop_last()?
        } else {
            return None;
        };
        Some(&job.records[&number].lease)
    }

    /// For a job whose chunks have no expected end: picks the oldest running chunk whose time limit
    /// is at least `margin` away. No chunk is picked twice.
    pub fn pick_oldest_for_recall(
        &mut self,
        job: JobKey,
        now: Micros,
        margin: Micros,
    ) -> Option<&Lease> {
        let job = self.jobs.get_mut(&job)?;
        let has_time_left =
            |lease: &Lease| lease.since + micros(lease.time_limit_seconds) > now + margin;
        let lease = (job.records.range(job.next_to_recall..))
            .map(|(_, record)| &record.lease)
            .find(|lease| !lease.is_reserved() && has_time_left(lease))?;
        job.next_to_recall = lease.chunk.number + 1;
        Some(lease)
    }

    /// The leased spans of a job, with those of twins given once.
    pub fn distinct_spans(&self, job: JobKey) -> Vec<&Span> {
        let is_first = |lease: &&Lease| self.twin(lease.chunk).is_none_or(|it| it > lease.chunk);
        let leases = self.of_job(job).filter(is_first);
        leases.map(|lease| &lease.span).collect()
    }

    pub fn check_invariants(&self) {
        for &chunk in &self.reserved {
            assert!(self.get(chunk).is_some_and(Lease::is_reserved));
        }
        for job in self.jobs.values() {
            job.check_invariants();
        }
    }

    fn record(&self, chunk: ChunkKey) -> Option<&Record> {
        let record = self.jobs.get(&chunk.job)?.records.get(&chunk.number)?;
        (record.lease.chunk.term == chunk.term).then_some(record)
    }
}

impl JobLeases {
    fn new(now: Micros) -> Self {
        Self {
            records: BTreeMap::new(),
            overdue: BTreeSet::new(),
            recallable: BTreeSet::new(),
            next_to_recall: 0,
            in_flight: InFlight::starting_at(now),
        }
    }

    /// If a new lease repeats a chunk that is still leased, makes it that chunk's twin, and gives
    /// that chunk's number.
    fn pair_with_original(&mut self, lease: &Lease) -> Option<u64> {
        let number = lease.repeats?;
        let original = self.records.get_mut(&number)?;
        assert!(original.twin.is_none(), "at most two leases share items");
        original.twin = Some(lease.chunk.number);
        self.overdue.remove(&number);
        Some(number)
    }

    fn index(&mut self, lease: &Lease) {
        self.in_flight.add(lease);
        if let Some(end) = recallable_until(lease) {
            self.recallable.insert((end, lease.chunk.number));
        }
    }

    fn unindex(&mut self, lease: &Lease) {
        self.in_flight.remove(lease);
        if let Some(end) = recallable_until(lease) {
            self.recallable.remove(&(end, lease.chunk.number));
        }
    }

    fn check_invariants(&self) {
        assert!(!self.records.is_empty());
        for (&number, record) in &self.records {
            let Some(twin) = record.twin else { continue };
            let twin = &self.records[&twin];
            assert_eq!(twin.twin, Some(number));
            assert_eq!(twin.lease.span.start, record.lease.span.start);
            assert_eq!(twin.lease.span.end, record.lease.span.end);
            assert_ne!(twin.lease.worker, record.lease.worker);
        }
        for number in &self.overdue {
            let record = &self.records[number];
            assert!(record.twin.is_none() && !record.lease.is_reserved());
        }
        for (end, number) in &self.recallable {
            assert_eq!(recallable_until(&self.records[number].lease), Some(*end));
        }
        let leases = self.records.values().map(|record| &record.lease);
        self.in_flight.check_invariants(leases);
    }
}

/// The expected end of a running chunk that has items to share. `None` for any other chunk.
fn recallable_until(lease: &Lease) -> Option<Micros> {
    if lease.is_reserved() || lease.span.size() == 1 {
        return None;
    }
    Some(lease.since + micros(lease.expected_seconds?))
}
