//! The scheduler as one registration of a worker knows it, and waiting for it when it is away.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering},
    time::{Duration, Instant},
};

use anyhow::bail;
use paceline_client::{BucketAccess, Client, Error, TransferLimits};
use paceline_protocol::{
    RESOURCES_CAPABILITY, RegisterWorker, SYNC_CAPABILITY, TRANSFER_CAPABILITY, UserName, WorkerId,
};
use parking_lot::Mutex;

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(40);
const LONGEST_RETRY_DELAY: Duration = Duration::from_secs(1);
const RETRIES_PER_LEASE: u32 = 5;
const DEREGISTER_TIMEOUT: Duration = Duration::from_secs(1);

pub struct Scheduler {
    /// For the dispatcher's requests, which keep the leases alive.
    pub client: Client,
    /// For chunks' data. It has its own connections, so that it cannot take all the streams that a
    /// proxy allows on the dispatcher's. It repeats a request until a scheduler answers.
    pub data_client: Client,
    pub bucket: BucketAccess,
    /// Each user's jobs have their own, so that none waits for another's slow transfers. The limits also leave
    /// room for heartbeats where a proxy limits all the open requests of a machine.
    transfer_limits: Mutex<HashMap<Option<UserName>, TransferLimits>>,
    /// What the scheduler calls this worker.
    pub worker_id: WorkerId,
    /// Whether it counts memory and GPUs. An older one would take a stop for memory as a failure.
    pub counts_resources: bool,
    pub outage: Outage,
}

impl Scheduler {
    /// Registers. It waits for a scheduler to answer, for `idle_exit` or else for ever.
    pub async fn join(
        client: &Client,
        registration: &RegisterWorker,
        idle_exit: Option<Duration>,
    ) -> anyhow::Result<Self> {
        let outage = Outage::new(LONGEST_RETRY_DELAY);
        let patience = idle_exit.unwrap_or(Duration::MAX);
        let register = || client.register_worker(registration);
        let registered = match outage.retry_for(patience, register).await {
            Err(error) if error.is_transient() => {
                bail!("no scheduler has answered for --idle-exit: {error}")
            }
            outcome => outcome?,
        };
        let lease = Duration::try_from_secs_f64(registered.lease_seconds).unwrap_or_default();
        // A restarted scheduler renews each lease once, and must hear of it before that ends.
        let longest_retry_delay = LONGEST_RETRY_DELAY.min(lease / RETRIES_PER_LEASE);
        let capabilities = registered.capabilities;
        let is_able = |wanted: &str| capabilities.iter().any(|name| name == wanted);
        let scheduler = Self {
            client: client.clone(),
            data_client: client.with_own_connections().retrying_for(Duration::MAX),
            bucket: BucketAccess::new(|warning| tracing::warn!("{warning}")),
            transfer_limits: Mutex::default(),
            worker_id: registered.worker_id,
            counts_resources: is_able(RESOURCES_CAPABILITY),
            outage: Outage::new(longest_retry_delay),
        };
        if !is_able(SYNC_CAPABILITY) || !is_able(TRANSFER_CAPABILITY) {
            scheduler.deregister().await;
            bail!("the scheduler is older than this worker; upgrade the scheduler first");
        }
        tracing::info!(
            worker_id = %scheduler.worker_id,
            "{} has joined with {} slot(s) for {}",
            registration.name,
            registration.slots,
            registration.task_types.join(", ")
        );
        Ok(scheduler)
    }

    /// The built-in jobs name no user, and share one set of limits.
    pub fn transfer_limits(&self, user: Option<&UserName>) -> TransferLimits {
        let mut limits = self.transfer_limits.lock();
        limits.entry(user.cloned()).or_default().clone()
    }

    /// Tries briefly. If it fails, the scheduler finds out when the worker's leases run out.
    pub async fn deregister(&self) {
        let request = self.client.deregister_worker(self.worker_id.clone());
        let _ = tokio::time::timeout(DEREGISTER_TIMEOUT, request).await;
    }
}

/// Whether the scheduler is unreachable. Many requests may fail at once, so only a change is logged.
pub struct Outage {
    is_on: AtomicBool,
    /// Whether the last failure was a 429 that said to wait.
    is_asked_to_wait: AtomicBool,
    longest_retry_delay: Duration,
}

impl Outage {
    fn new(longest_retry_delay: Duration) -> Self {
        Self {
            is_on: AtomicBool::new(false),
            is_asked_to_wait: AtomicBool::new(false),
            longest_retry_delay,
        }
    }

    pub fn note_failure(&self, error: &Error) {
        let is_asked_to_wait = error.retry_after().is_some_and(|wait| !wait.is_zero());
        self.is_asked_to_wait
            .store(is_asked_to_wait, Ordering::Relaxed);
        if !self.is_on.swap(true, Ordering::Relaxed) {
            tracing::warn!("waiting for the scheduler: {error}");
        }
    }

    pub fn note_success(&self) {
        if self.is_on.swap(false, Ordering::Relaxed) {
            tracing::info!("the scheduler answers");
        }
    }

    /// How long to wait after this many failures in a row. It doubles, and is partly random so
    /// that workers do not all come back at the same moment.
    pub fn retry_delay(&self, failures: u32) -> Duration {
        // `Retry-After` counts whole seconds, and a worker that waited for several could lose its leases.
        if self.is_asked_to_wait.load(Ordering::Relaxed) {
            return self.longest_retry_delay;
        }
        let doubled = FIRST_RETRY_DELAY.saturating_mul(2_u32.saturating_pow(failures - 1));
        doubled
            .min(self.longest_retry_delay)
            .mul_f64(rand::random_range(0.5..1.0))
    }

    /// Repeats a request while no scheduler can take it, but starts no attempt after this time.
    async fn retry_for<T, F>(&self, patience: Duration, request: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let began = Instant::now();
        let mut failures = 0;
        loop {
            let error = match request().await {
                Ok(answer) => {
                    self.note_success();
                    return Ok(answer);
                }
                Err(error) if error.is_transient() && began.elapsed() < patience => error,
                Err(error) => return Err(error),
            };
            self.note_failure(&error);
            failures += 1;
            let asked_delay = error.retry_after().unwrap_or_default();
            tokio::time::sleep(self.retry_delay(failures).max(asked_delay)).await;
        }
    }
}
