//! How long a request that fails is repeated, and how long to pause between its attempts.

use std::time::{Duration, Instant};

use reqwest::Method;

use crate::error::Error;

const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
/// How long a client that waits out refusals repeats a request that gets 429.
const WHEN_BUSY: Duration = Duration::from_secs(120);
/// How long it repeats one that a proxy answers. This is short, because the URL may be wrong.
const WITH_A_PROXY: Duration = Duration::from_secs(15);

/// A request whose body is still not answered at this rate is given up.
const SLOWEST_BYTES_PER_SECOND: u64 = 8 << 10;

/// How long a request with a body of this size may wait for its reply, where no ping shows that the server lives.
pub fn time_to_send(bytes: u64) -> Duration {
    Duration::from_secs(60 + bytes / SLOWEST_BYTES_PER_SECOND)
}

/// The default is to repeat nothing.
#[derive(Clone, Copy, Default)]
pub struct Patience {
    /// How long a request is repeated after any temporary error.
    pub period: Duration,
    /// Whether a request that is known to have done nothing is repeated even after `period`.
    pub waits_out_refusals: bool,
}

impl Patience {
    /// How long a request that has done nothing is repeated, once it has met this error.
    fn period_after(self, error: &Error) -> Duration {
        let at_least = match error {
            _ if !self.waits_out_refusals => Duration::ZERO,
            _ if error.is_busy() => WHEN_BUSY,
            Error::Proxy { .. } => WITH_A_PROXY,
            _ => Duration::ZERO,
        };
        self.period.max(at_least)
    }
}

/// The failures in a row of one request.
#[derive(Default)]
pub struct Failures {
    first_at: Option<Instant>,
    count: u32,
    /// The longest period that any of them has earned. A proxy that refuses may well be restarted next.
    period: Duration,
}

impl Failures {
    /// Pauses before the next attempt, or gives the error back if there should be none.
    pub async fn pause_after(
        &mut self,
        error: Error,
        method: &Method,
        patience: Patience,
    ) -> Result<(), Error> {
        let first_at = self.first_at.get_or_insert_with(Instant::now);
        self.period = self.period.max(patience.period_after(&error));
        let has_done_nothing = method.is_safe() || !error.may_have_acted();
        let is_lasting_refusal = error.code().is_some() && !error.is_busy();
        let period = if has_done_nothing && !is_lasting_refusal {
            self.period
        } else {
            patience.period
        };
        if !error.is_transient() || first_at.elapsed() >= period {
            return Err(error);
        }
        let doubled = FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(self.count));
        self.count += 1;
        // The pause is partly random, so that clients do not all come back at the same moment.
        let backoff = doubled.min(LONGEST_PAUSE);
        let backoff = backoff.mul_f64(rand::random_range(0.5..1.0));
        tokio::time::sleep(error.retry_after().unwrap_or_default() + backoff).await;
        Ok(())
    }
}
