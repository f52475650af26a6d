//! Wakes the engine at its deadlines.

use std::{sync::Arc, time::Duration};

use paceline_engine::{Micros, micros};

use super::Term;
use crate::refusal::Result;

const LONGEST_SLEEP: Micros = 1_000_000;

impl Term {
    pub async fn run_deadlines(self: Arc<Self>) -> Result<()> {
        let pause = micros(self.installation.settings.lease_seconds.as_secs_f64() / 4.0);
        loop {
            let (sleep, _) = self.change(|core, now| {
                // The process was frozen, the clock has jumped or the store stalls. The workers are not to blame.
                if now.saturating_sub(core.timer_at) > pause
                    || micros(self.store_delay().as_secs_f64()) > pause
                {
                    core.engine.renew_all(now);
                }
                core.engine.tick(now);
                core.timer_at = core
                    .engine
                    .next_deadline()
                    .unwrap_or(Micros::MAX)
                    .min(now + LONGEST_SLEEP.min(pause));
                Ok(Duration::from_micros((core.timer_at - now).max(0) as u64))
            })?;
            let _ = tokio::time::timeout(sleep, self.deadline_moved.notified()).await;
        }
    }
}
