//! Threads of a lower priority, on which files are hashed, encrypted, read and written.
//!
//! On a fast link that work can fill every core. Requests, heartbeats and users' commands go before it.

use std::{panic, sync::LazyLock};

use tokio::{
    runtime::{Builder, Handle, Runtime},
    task::JoinError,
};
use tokio_util::task::AbortOnDropHandle;

const MOST_ASYNC_THREADS: usize = 8;
/// Each transfer that waits for a network may hold one, and they start only when they are needed.
const MOST_BLOCKING_THREADS: usize = 1 << 16;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    Builder::new_multi_thread()
        .worker_threads(cores.min(MOST_ASYNC_THREADS))
        .max_blocking_threads(MOST_BLOCKING_THREADS)
        .thread_name("transfer")
        .on_thread_start(paceline_system::lower_thread_priority)
        .enable_all()
        .build()
        .expect("threads for transfers")
});

/// The first call starts the threads. A connection that is opened within this runtime is served by them.
pub fn handle() -> &'static Handle {
    RUNTIME.handle()
}

/// Starts a future on those threads. Dropping the result stops it.
pub fn run<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> impl Future<Output = T> {
    let task = AbortOnDropHandle::new(handle().spawn(work));
    async { continue_panic(task.await) }
}

/// Starts work that may block. It runs to its end even if the result is dropped.
pub fn run_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = T> {
    let task = handle().spawn_blocking(work);
    async { continue_panic(task.await) }
}

/// The runtime never shuts down, so a task that is still awaited can fail only by a panic.
fn continue_panic<T>(outcome: Result<T, JoinError>) -> T {
    outcome.unwrap_or_else(|error| panic::resume_unwind(error.into_panic()))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use rustix::process::getpriority_process;

    #[tokio::test]
    async fn only_the_transfer_threads_are_nicer_and_no_more_so_if_one_starts_another() {
        let niceness = || getpriority_process(None).unwrap();
        let before = niceness();
        let nested = super::run(async move { super::run_blocking(niceness).await });
        assert_eq!(nested.await, (before + 10).min(19));
        assert_eq!(niceness(), before);
    }
}
