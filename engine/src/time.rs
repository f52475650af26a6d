//! The engine's unit of time.

/// A time in microseconds since 1970, or a duration in microseconds.
pub type Micros = i64;

/// Far enough for any deadline, and near enough that sums of deadlines cannot overflow.
const LONGEST_SECONDS: f64 = 1e11;

pub fn micros(seconds: f64) -> Micros {
    (seconds.min(LONGEST_SECONDS) * 1e6) as Micros
}

pub fn seconds(micros: Micros) -> f64 {
    micros as f64 / 1e6
}
