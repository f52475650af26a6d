//! The engine's time, which never steps, and its distance from the wall clock, which may.
//!
//! Leases, timeouts and rates use the engine's time. All that is stored or shown is on the wall clock.

use std::time::Instant;

use paceline_engine::Micros;
use paceline_protocol::Time;

/// A smaller change in the distance between the clocks is not worth following.
const SMALLEST_STEP: Micros = 100_000;

/// The two times are equal when a term begins. The engine's stands still while the machine sleeps.
#[derive(Clone, Copy)]
pub struct Clock {
    began: Instant,
    began_at: Micros,
    /// How far the wall clock is ahead.
    offset: Micros,
}

impl Clock {
    pub(super) fn start() -> Self {
        Self {
            began: Instant::now(),
            began_at: Time::now().micros(),
            offset: 0,
        }
    }

    /// The engine's time.
    pub fn now(&self) -> Micros {
        self.began_at + self.began.elapsed().as_micros() as Micros
    }

    /// When the term began, by the wall clock as it stands now.
    pub fn began_at(self) -> Time {
        self.to_wall(self.began_at)
    }

    pub fn to_wall(self, engine_time: Micros) -> Time {
        Time::from_micros(engine_time + self.offset)
    }

    pub fn to_engine(self, wall_micros: Micros) -> Micros {
        wall_micros - self.offset
    }

    /// Looks at the wall clock, and gives how far it has stepped since the last look, if it has.
    pub(super) fn follow_wall_clock(&mut self, now: Micros) -> Option<Micros> {
        let step = Time::now().micros() - self.to_wall(now).micros();
        if step.abs() < SMALLEST_STEP {
            return None;
        }
        // This thread may only have been held up between reading the two clocks.
        if self.now() - now > SMALLEST_STEP / 2 {
            return None;
        }
        self.offset += step;
        Some(step)
    }
}
