//! The engine's names for things, and its unit of time.

/// Microseconds since 1970.
pub type Micros = i64;

/// Far enough for any deadline, and near enough that sums of deadlines cannot overflow.
const LONGEST_SECONDS: f64 = 1e11;

pub fn micros(seconds: f64) -> Micros {
    (seconds.min(LONGEST_SECONDS) * 1e6) as Micros
}

pub fn seconds(micros: Micros) -> f64 {
    micros as f64 / 1e6
}

/// A job's serial number. Later jobs have higher ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct JobKey(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WorkerKey(pub u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UserKey(pub u32);

/// A slot that waits for a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WaiterKey(pub(crate) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ChunkKey {
    pub job: JobKey,
    /// Counts from 0 within the job.
    pub number: u64,
}
