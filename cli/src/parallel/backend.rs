//! The fleet as `paceline parallel` sees it. A runtime of its own does the requests.

use std::{
    env,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use paceline_client::Client;
use paceline_parallel::backend::{Backend, Event, EventSink, RunSettings, Task};
use paceline_protocol::{JobId, WaitingFor};
use serde_json::Value;
use tokio::{runtime::Runtime, sync::mpsc, task::JoinHandle, time::timeout};

use super::{endings, job::FleetFlags, live_output, pending::Run, submit};
use crate::print;

/// How long the end of a run tries to close or to cancel its job.
const FINISH_TIMEOUT: Duration = Duration::from_secs(5);
/// How often to look whether the job waits for a worker.
const STATUS_SECONDS: f64 = 2.0;
/// One sends tasks, one reads their endings and one their live output. Each may block.
const THREADS: usize = 3;

struct Fleet {
    runtime: Runtime,
    /// Unlike the run's own, it reports at once that the scheduler is away.
    client: Client,
    run: Arc<Run>,
    slots: usize,
    wants_live_output: bool,
    /// The job's body, until the first task comes. A run with no tasks makes no job.
    body: Option<Value>,
    /// Set from the first task until the run is closed.
    tasks: Option<mpsc::UnboundedSender<Task>>,
    submitted_tasks: u64,
    ended_tasks: Arc<AtomicU64>,
    /// Ends once the job has been created, or could not be.
    creation: Option<JoinHandle<()>>,
}

/// See [`paceline_parallel::backend::Connect`].
pub fn connect(
    settings: &RunSettings,
    events: EventSink,
) -> anyhow::Result<Option<Box<dyn Backend>>> {
    let flags = FleetFlags::of(settings)?;
    // A job's command is given a token that can create no job, so a run inside it stays on its worker.
    let has_own_token = settings
        .fleet_options
        .iter()
        .any(|(name, _)| name == "token");
    let is_inside_job = env::var_os("PACELINE_JOB_ID").is_some() && !has_own_token;
    if is_inside_job || !flags.connection.is_configured() {
        return Ok(None);
    }
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(THREADS)
        .enable_all()
        .build()?;
    let id = JobId::random();
    let (client, slots, body) = runtime.block_on(async {
        let client = flags.connection.client()?;
        let slots = flags.count_slots(&client).await?;
        let body = flags.body(settings, &id, &client).await?;
        anyhow::Ok((client, slots, body))
    })?;

    let ended_tasks = Arc::new(AtomicU64::new(0));
    let counter = ended_tasks.clone();
    let counting_events = Arc::new(move |event: Event| {
        if let Event::Ended(_) = event {
            counter.fetch_add(1, Ordering::SeqCst);
        }
        events(event);
    });
    Ok(Some(Box::new(Fleet {
        run: Arc::new(Run::new(&client, id, counting_events)),
        runtime,
        client,
        slots,
        wants_live_output: settings.wants_live_output,
        body: Some(body),
        tasks: None,
        submitted_tasks: 0,
        ended_tasks,
        creation: None,
    })))
}

impl Backend for Fleet {
    fn slots(&self) -> usize {
        self.slots
    }

    fn set_most_running(&mut self, most_running: Option<usize>) {
        if let Some(body) = &mut self.body {
            body["max_running"] = most_running.into();
        }
    }

    fn submit(&mut self, task: Task) {
        if let Some(body) = self.body.take() {
            self.start_job(body);
        }
        self.submitted_tasks += 1;
        if let Some(tasks) = &self.tasks {
            // If nothing takes tasks any more, the run has been told why.
            let _ = tasks.send(task);
        }
    }

    fn close(&mut self) {
        self.tasks = None;
    }

    fn finish(self: Box<Self>) {
        let is_complete = self.ended_tasks.load(Ordering::SeqCst) == self.submitted_tasks;
        let job = &self.run.job;
        let end_job = async |creation: JoinHandle<()>| {
            let _ = creation.await;
            if is_complete {
                self.client.close_job(job).await?;
                // Whoever asks for the job next finds it ended.
                return self
                    .client
                    .job_status(job, FINISH_TIMEOUT.as_secs_f64())
                    .await;
            }
            self.client.act_on_job(job, "cancel").await
        };
        if let Some(creation) = self.creation {
            let outcome = self
                .runtime
                .block_on(async { timeout(FINISH_TIMEOUT, end_job(creation)).await });
            // A scheduler that refuses has no such job, or has ended it.
            let may_go_on =
                outcome.map_or(true, |ended| ended.is_err_and(|error| error.is_transient()));
            if may_go_on && !is_complete {
                print::note(format_args!(
                    "warning: job {job} may still run; end it with `paceline cancel {job}`"
                ));
            }
        }
        self.runtime.shutdown_background();
    }
}

impl Fleet {
    fn start_job(&mut self, body: Value) {
        let (sender, tasks) = mpsc::unbounded_channel();
        self.tasks = Some(sender);
        let run = self.run.clone();
        let wants_live_output = self.wants_live_output;
        self.creation = Some(self.runtime.spawn(async move {
            if let Err(error) = run.client.create_job(&body).await {
                return run.send(Event::Broken(error.into()));
            }
            spawn_part(&run, endings::follow(run.clone()));
            spawn_part(&run, submit::add_all(run.clone(), tasks));
            spawn_part(&run, warn_while_waiting(run.clone()));
            if wants_live_output {
                spawn_part(&run, live_output::follow(run.clone()));
            }
        }));
    }
}

/// Runs one part of the run. If it fails, so does the run.
fn spawn_part(run: &Arc<Run>, part: impl Future<Output = anyhow::Result<()>> + Send + 'static) {
    let run = run.clone();
    tokio::spawn(async move {
        if let Err(error) = part.await {
            run.send(Event::Broken(error));
        }
    });
}

async fn warn_while_waiting(run: Arc<Run>) -> anyhow::Result<()> {
    loop {
        let job = run.client.job_status(&run.job, STATUS_SECONDS).await?.job;
        if job.status.has_ended() {
            return Ok(());
        }
        if let (Some(WaitingFor::Worker | WaitingFor::Resume), Some(reason)) =
            (job.waiting_for, &job.waiting_reason)
        {
            run.warn(&format!("job {} is waiting: {reason}", run.job));
        }
    }
}
