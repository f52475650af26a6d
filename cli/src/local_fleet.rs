//! A scheduler and a worker in one process, for `paceline up` and `paceline run --local`.

use paceline_scheduler::{Access, Scheduler};
use paceline_worker::Connection;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

/// The two talk over HTTPS, like any other scheduler and worker.
pub struct LocalFleet {
    scheduler: Scheduler,
    /// The worker's task, until it has been seen to end.
    worker: Option<JoinHandle<anyhow::Result<()>>>,
    /// Tells the worker to hand back its work and leave.
    stop_worker: CancellationToken,
}

impl LocalFleet {
    /// Starts a worker for a scheduler that is running.
    pub fn start(scheduler: Scheduler, settings: paceline_worker::Settings) -> Self {
        let access = scheduler.access();
        let connection = Connection::local(access.url.clone(), access.worker_token.clone());
        let stop_worker = CancellationToken::new();
        let worker = paceline_worker::run(connection, settings, stop_worker.clone());
        Self {
            scheduler,
            worker: Some(tokio::spawn(worker)),
            stop_worker,
        }
    }

    pub fn access(&self) -> &Access {
        self.scheduler.access()
    }

    /// Returns only if the worker fails. It does not return for a worker that is drained and leaves.
    pub async fn worker_error(&mut self) -> anyhow::Error {
        if let Some(worker) = &mut self.worker {
            let outcome = worker.await;
            self.worker = None;
            match outcome {
                Err(panic) => return panic.into(),
                Ok(Err(error)) => return error,
                Ok(Ok(())) => {}
            }
        }
        std::future::pending().await
    }

    /// Stops the worker first, so that it can hand back its work.
    pub async fn stop(self) {
        self.stop_worker.cancel();
        if let Some(worker) = self.worker {
            let _ = worker.await;
        }
        self.scheduler.stop().await;
    }
}
