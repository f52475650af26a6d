//! Keeps a burst of short blocking tasks on a few threads.
//!
//! Tokio starts a thread for each blocking task that finds none idle. Without this, a job that
//! reaches hundreds of slots at once would start hundreds of threads to set up their folders.

use std::{pin::pin, time::Duration};

use paceline_usercode::run_blocking;
use tokio::{sync::Semaphore, time};

/// How many tasks have a turn at once.
const TURNS: usize = 8;
/// A task that takes longer than this, as a download may, runs on but passes its turn to the next.
const MAX_TURN: Duration = Duration::from_millis(50);

pub struct Throttle {
    turns: Semaphore,
}

impl Throttle {
    pub fn new() -> Self {
        Self {
            turns: Semaphore::new(TURNS),
        }
    }

    /// Waits for a turn, and then runs `work` on a thread that may block.
    pub async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let turn = self.turns.acquire().await;
        let mut running = pin!(run_blocking(work));
        if let Ok(result) = time::timeout(MAX_TURN, &mut running).await {
            return result;
        }
        drop(turn);
        running.await
    }
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Barrier};

    use tokio::task::JoinSet;

    use super::*;

    #[tokio::test]
    async fn slow_tasks_do_not_keep_others_from_starting() {
        const TASKS: usize = 2 * TURNS + 1;
        let throttle = Arc::new(Throttle::new());
        let all_started = Arc::new(Barrier::new(TASKS));
        let began = time::Instant::now();
        let mut tasks = JoinSet::new();
        for _ in 0..TASKS {
            let throttle = throttle.clone();
            let all_started = all_started.clone();
            tasks.spawn(async move { throttle.run(move || all_started.wait()).await });
        }
        assert_eq!(tasks.join_all().await.len(), TASKS);
        assert!(
            began.elapsed() >= 2 * MAX_TURN,
            "the last task waits for two turns"
        );
    }
}
