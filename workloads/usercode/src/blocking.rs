//! Lets async code do work that blocks.

use std::{future, panic};

/// Starts `work` at once on a thread that may block, and gives a future for its result.
///
/// A panic in `work` continues in the task that awaits the future.
pub fn run_blocking<T, F>(work: F) -> impl Future<Output = T> + Send + 'static
where
    T: Send + 'static,
    F: FnOnce() -> T + Send + 'static,
{
    let task = tokio::task::spawn_blocking(work);
    async {
        match task.await {
            Ok(value) => value,
            Err(error) if error.is_panic() => panic::resume_unwind(error.into_panic()),
            // The runtime is shutting down, and is about to drop the waiting task too.
            Err(_) => future::pending().await,
        }
    }
}
