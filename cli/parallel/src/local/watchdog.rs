//! Kills the tasks whose time is up, and the youngest one when memory runs out.

use std::{cmp::Reverse, collections::BinaryHeap, thread, time::Duration};

use parking_lot::Mutex;

use super::{
    memory,
    processes::{Processes, terminate},
};
use crate::{
    backend::{Event, EventSink},
    options::{RunOptions, Timeout},
};

const CHECK_PERIOD: Duration = Duration::from_millis(20);

/// A timeout that is a percentage applies once this many tasks have succeeded.
const FEWEST_TIMES: usize = 3;

pub struct Watchdog {
    timeout: Option<Timeout>,
    free_memory_bytes: Option<u64>,
    successes: Mutex<Median>,
}

impl Watchdog {
    pub fn if_needed(options: &RunOptions) -> Option<Self> {
        let is_needed = options.timeout.is_some() || options.free_memory_bytes.is_some();
        is_needed.then(|| Self {
            timeout: options.timeout,
            free_memory_bytes: options.free_memory_bytes,
            successes: Mutex::default(),
        })
    }

    pub fn note_success(&self, took: Duration) {
        if let Some(Timeout::PercentOfMedian(_)) = self.timeout {
            self.successes.lock().add(took);
        }
    }

    /// Returns once the processes are stopped, and those that it killed are gone.
    pub fn watch(&self, processes: &Processes, events: &EventSink) {
        thread::scope(|scope| {
            while !processes.is_stopped() {
                let overdue = processes.mark_overdue(self.time_limit());
                if !overdue.is_empty() {
                    scope.spawn(|| terminate(overdue));
                }
                if self.is_memory_short()
                    && let Some(youngest) = processes.mark_youngest()
                {
                    let warning =
                        "less than half of --memfree is free, so the youngest task is killed";
                    terminate(vec![youngest]);
                    events(Event::Warning(warning.to_owned()));
                }
                thread::park_timeout(CHECK_PERIOD);
            }
        });
    }

    fn time_limit(&self) -> Duration {
        let limit = match self.timeout {
            None => None,
            Some(Timeout::After(limit)) => Some(limit),
            Some(Timeout::PercentOfMedian(percent)) => {
                let median = self.successes.lock().get();
                let seconds = median.map(|median| median.as_secs_f64() * percent / 100.0);
                // A limit below the period would kill tasks only for the noise in their start-up time.
                let seconds = seconds.map(|seconds| seconds.max(CHECK_PERIOD.as_secs_f64()));
                seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            }
        };
        limit.unwrap_or(Duration::MAX)
    }

    fn is_memory_short(&self) -> bool {
        self.free_memory_bytes
            .is_some_and(|wanted| memory::free_bytes() < wanted / 2)
    }
}

/// A running median. The longer half has as many times as the shorter, or one more.
#[derive(Default)]
struct Median {
    shorter: BinaryHeap<Duration>,
    longer: BinaryHeap<Reverse<Duration>>,
}

impl Median {
    fn add(&mut self, time: Duration) {
        self.shorter.push(time);
        self.longer.extend(self.shorter.pop().map(Reverse));
        if self.longer.len() > self.shorter.len() + 1 {
            self.shorter
                .extend(self.longer.pop().map(|Reverse(time)| time));
        }
    }

    fn get(&self) -> Option<Duration> {
        let is_known = self.shorter.len() + self.longer.len() >= FEWEST_TIMES;
        self.longer.peek().filter(|_| is_known).map(|time| time.0)
    }
}
