//! Waiting for a condition, with a deadline.

use std::time::{Duration, Instant};

/// How long anything is waited for.
pub const DEADLINE: Duration = Duration::from_secs(120);

const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

/// Calls `check` until it gives a value. `what` completes the message "gave up waiting until".
pub async fn until<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        let waited = began.elapsed();
        assert!(waited < DEADLINE, "gave up waiting until {what}");
        // The pause grows with the wait, so a short wait ends promptly and a long one costs little.
        let pause = (waited / 20).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
        tokio::time::sleep(pause).await;
    }
}
