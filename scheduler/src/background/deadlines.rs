//! Wakes the engine at its deadlines.

use std::{sync::Arc, time::Duration};

use paceline_engine::{Micros, micros};

use crate::{refusal::Result, state::Term};

const LONGEST_SLEEP: Micros = 1_000_000;

pub async fn run(term: Arc<Term>) -> Result<()> {
    let lease = term.installation.settings.lease_seconds;
    // A longer delay means that the process was frozen, or that the store stalls.
    let tolerated_delay = micros(lease.as_secs_f64() / 4.0);
    loop {
        let sleep = tick(&term, tolerated_delay)?;
        let _ = tokio::time::timeout(sleep, term.wakeups.deadline_moved.notified()).await;
    }
}

/// Lets the engine act on the deadlines that have passed. Gives the time until the next tick.
fn tick(term: &Term, tolerated_delay: Micros) -> Result<Duration> {
    let ticked = term.change(|state, now| {
        let own_delay = now.saturating_sub(state.next_tick);
        let store_delay = micros(term.store_delay().as_secs_f64());
        if own_delay.max(store_delay) > tolerated_delay {
            // Workers could not be heard during the delay, so their silence must not cost them their leases.
            state.engine.renew_all(now);
        }
        state.engine.tick(now);
        let deadline = state.engine.next_deadline().unwrap_or(Micros::MAX);
        state.next_tick = deadline.min(now + LONGEST_SLEEP.min(tolerated_delay));
        Ok(Duration::from_micros((state.next_tick - now).max(0) as u64))
    })?;
    Ok(ticked.value)
}
