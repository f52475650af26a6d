//! `--delay` and `--memfree`: when the next task may start on this machine.

use std::time::{Duration, Instant};

use super::memory;
use crate::{messages::say, options::RunOptions};

const MEMORY_CHECK_PERIOD: Duration = Duration::from_millis(200);

/// The default lets every task start at once.
#[derive(Default)]
pub struct Pacing {
    delay: Duration,
    delay_adapts: bool,
    last_start: Option<Instant>,
    free_memory_bytes: Option<u64>,
    has_explained_wait: bool,
}

impl Pacing {
    pub fn new(options: &RunOptions) -> Self {
        Self {
            delay: options.delay.unwrap_or_default(),
            delay_adapts: options.delay_adapts,
            free_memory_bytes: options.free_memory_bytes,
            ..Self::default()
        }
    }

    /// How long to wait before asking again, or `None` if a task may start now.
    pub fn wait(&mut self) -> Option<Duration> {
        let since_last = self.last_start.map_or(Duration::MAX, |at| at.elapsed());
        if since_last < self.delay {
            return Some(self.delay - since_last);
        }
        let wanted = self.free_memory_bytes?;
        let free = memory::free_bytes();
        if free >= wanted {
            return None;
        }
        if !self.has_explained_wait {
            self.has_explained_wait = true;
            say(format!(
                "waiting for memory: {free} bytes are free, and --memfree asks for {wanted}"
            ));
        }
        Some(MEMORY_CHECK_PERIOD)
    }

    pub fn started(&mut self) {
        self.last_start = Some(Instant::now());
    }

    pub fn ended(&mut self, has_succeeded: bool) {
        const LONGEST_DELAY: Duration = Duration::from_secs(86_400);
        if self.delay_adapts {
            let factor = if has_succeeded { 0.9 } else { 1.3 };
            self.delay = self.delay.min(LONGEST_DELAY).mul_f64(factor);
        }
    }
}
