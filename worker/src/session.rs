//! What a worker's slots share: its registration, and the chunks that it holds.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use paceline_client::{Client, Error};
use paceline_protocol::{ChunkId, RegisterWorker, WorkerId};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

pub struct Session {
    pub client: Client,
    /// Cancelled when the worker is to hand back its work and go.
    pub leave: CancellationToken,
    registration: RegisterWorker,
    /// Held while registering, so that the slots do not all do it.
    registering: tokio::sync::Mutex<()>,
    /// Whether the last request found no scheduler. Only a change of this is logged.
    is_cut_off: AtomicBool,
    state: Mutex<State>,
}

struct State {
    worker_id: WorkerId,
    lease: Duration,
    held: HashMap<ChunkId, Arc<Stop>>,
    last_busy: Instant,
    fault: Option<Error>,
}

pub use paceline_workload::Signals as Stop;

impl Session {
    pub fn new(client: Client, registration: RegisterWorker, leave: CancellationToken) -> Self {
        let state = Mutex::new(State {
            worker_id: WorkerId::random(),
            lease: Duration::ZERO,
            held: HashMap::new(),
            last_busy: Instant::now(),
            fault: None,
        });
        Self {
            client,
            leave,
            registration,
            registering: Default::default(),
            is_cut_off: false.into(),
            state,
        }
    }

    pub fn worker_id(&self) -> WorkerId {
        self.state.lock().worker_id.clone()
    }

    pub fn lease(&self) -> Duration {
        self.state.lock().lease
    }

    /// Registers, unless the id that the scheduler has `forgotten` has been replaced already.
    pub async fn register(&self, forgotten: Option<&WorkerId>) -> Result<(), Error> {
        let _alone = self.registering.lock().await;
        if forgotten.is_some_and(|forgotten| *forgotten != self.worker_id()) {
            return Ok(());
        }
        self.stop_all();
        let registered = self
            .persist(|| self.client.register_worker(&self.registration))
            .await?;
        let RegisterWorker {
            name,
            slots,
            task_types,
            ..
        } = &self.registration;
        let runs = task_types.join(", ");
        tracing::info!(worker_id = %registered.worker_id, "{name} has joined with {slots} slot(s) for {runs}");
        let mut state = self.state.lock();
        state.worker_id = registered.worker_id;
        state.lease = Duration::try_from_secs_f64(registered.lease_seconds).unwrap_or_default();
        state.last_busy = Instant::now();
        Ok(())
    }

    /// Repeats a request for as long as no scheduler can take it.
    pub async fn persist<T, F>(&self, request: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, Error>>,
    {
        let mut pause_seconds = 0.02_f64;
        loop {
            match request().await {
                Err(error) if error.is_transient() => {
                    if !self.is_cut_off.swap(true, Ordering::Relaxed) && !self.leave.is_cancelled()
                    {
                        tracing::warn!("waiting for the scheduler: {error}");
                    }
                }
                answer => {
                    if self.is_cut_off.swap(false, Ordering::Relaxed) && answer.is_ok() {
                        tracing::info!("the scheduler answers");
                    }
                    return answer;
                }
            }
            // A restarted scheduler gives each lease one term, and must hear of it within that.
            let longest = Some(self.lease().as_secs_f64() / 5.0).filter(|&fifth| fifth > 0.0);
            pause_seconds = (2.0 * pause_seconds).min(longest.unwrap_or(1.0)).min(1.0);
            tokio::time::sleep(Duration::from_secs_f64(
                pause_seconds * rand::random_range(0.5..1.0),
            ))
            .await;
        }
    }

    /// Acts on a refusal that is not about one chunk: the worker registers again, waits or leaves.
    pub async fn recover(&self, worker_id: &WorkerId, error: Error) {
        use paceline_protocol::Code;
        let fault = match error.code() {
            Some(Code::UnknownWorker) => self.register(Some(worker_id)).await.err(),
            Some(Code::Internal) => {
                tracing::warn!("the scheduler failed: {error}");
                return tokio::time::sleep(Duration::from_secs(1)).await;
            }
            _ => Some(error),
        };
        if let Some(fault) = fault {
            self.state.lock().fault.get_or_insert(fault);
            self.leave.cancel();
        }
    }

    pub fn take_fault(&self) -> Option<Error> {
        self.state.lock().fault.take()
    }

    pub fn hold(&self, chunk: &ChunkId) -> Arc<Stop> {
        let stop = Arc::<Stop>::default();
        self.state.lock().held.insert(chunk.clone(), stop.clone());
        if self.leave.is_cancelled() {
            stop.stop.raise();
        }
        stop
    }

    pub fn release(&self, chunk: &ChunkId) {
        let mut state = self.state.lock();
        state.held.remove(chunk);
        state.last_busy = Instant::now();
    }

    pub fn held(&self) -> Vec<ChunkId> {
        self.state.lock().held.keys().cloned().collect()
    }

    /// How long the worker has held nothing; `None` while it holds a chunk.
    pub fn idle_time(&self) -> Option<Duration> {
        let state = self.state.lock();
        state.held.is_empty().then(|| state.last_busy.elapsed())
    }

    pub fn stop(&self, chunks: &[ChunkId]) {
        let state = self.state.lock();
        chunks
            .iter()
            .filter_map(|chunk| state.held.get(chunk))
            .for_each(|stop| stop.stop.raise());
    }

    pub fn recall(&self, chunks: &[ChunkId]) {
        let state = self.state.lock();
        let held = chunks.iter().filter_map(|chunk| state.held.get(chunk));
        held.for_each(|stop| stop.recall.raise());
    }

    pub fn stop_all(&self) {
        self.stop(&self.held());
    }
}
