//! A job in memory with one slot, which most tests use.

use std::{
    fs,
    ops::Range,
    path::PathBuf,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use paceline_command::{RUNNER, TASK_TYPE};
use paceline_workload::{
    BlockingSlot, ChunkResult, ChunkRun, Failure, Host, Report, Signals, SlotRunner,
    WorkerSettings,
    testing::{MemoryHost, TestJob},
};
use serde_json::Value;
use tempfile::TempDir;
use tokio::runtime::Runtime;

/// A time limit that no test reaches, in seconds.
pub const NO_TIME_LIMIT: f64 = 600.0;
/// How long a test waits for something that must happen.
pub const DEADLINE: Duration = Duration::from_secs(60);

/// A job, and one slot to run it in.
pub struct Rig {
    pub job: TestJob,
    pub slot: SlotRunner,
    pub cache_dir: TempDir,
}

impl Rig {
    pub fn new(fields: Value) -> Self {
        Self::with_host(fields, MemoryHost::default())
    }

    pub fn with_host(fields: Value, host: MemoryHost) -> Self {
        let cache_dir = TempDir::new().unwrap();
        let settings = WorkerSettings {
            allow_commands: true,
            cache_dir: cache_dir.path().into(),
            ..Default::default()
        };
        let runner = (RUNNER.make)(&settings).unwrap().unwrap();
        Self {
            job: TestJob::new(TASK_TYPE, fields, host).unwrap(),
            slot: runner.slot(),
            cache_dir,
        }
    }

    /// Runs a chunk and counts what it finished. A failure is taken to be the item's last.
    pub fn run(&mut self, items: Range<u64>) -> Report {
        let report = self.job.run(&mut self.slot, items.clone(), NO_TIME_LIMIT);
        self.job.count(items.start, &report).unwrap();
        if let Some(error) = &report.error {
            let failure = Failure {
                item: items.start + report.done,
                attempts: 1,
                worker_name: "test",
                error,
            };
            let edits = self.job.plan.fail(&mut self.job.tally, failure);
            self.job.host.write(edits).unwrap();
        }
        report
    }

    /// Runs every item and gives the job's standard output.
    pub fn finish(&mut self) -> Vec<u8> {
        let mut next = 0;
        while next < self.job.items {
            let report = self.run(next..self.job.items);
            assert_eq!(report.error, None);
            next += report.done;
        }
        self.job.conclude();
        self.stdout()
    }

    /// The standard output that the job has so far.
    pub fn stdout(&self) -> Vec<u8> {
        self.job.output(&[]).unwrap()
    }

    /// A chunk that has not run yet, for a test that changes it or raises its signals.
    pub fn chunk_run(&self, items: Range<u64>, time_limit_seconds: f64) -> ChunkRun {
        let (sender, receiver) = mpsc::channel();
        let mut slot = SlotRunner::Blocking(Box::new(HandOver(sender)));
        self.job.run(&mut slot, items, time_limit_seconds);
        receiver.recv().unwrap()
    }

    /// Runs a chunk without counting it, while `meanwhile` runs on this thread. A slot belongs to
    /// one runtime, so a rig that does this can run no other chunk.
    pub fn run_beside(&mut self, mut run: ChunkRun, meanwhile: impl FnOnce()) -> Report {
        let runtime = Runtime::new().unwrap();
        let signals = run.signals.clone();
        let slot = &mut self.slot;
        thread::scope(|scope| {
            let running = scope.spawn(|| runtime.block_on(run_async(slot, &mut run)));
            let _stop = StopOnDrop(signals);
            meanwhile();
            running.join().unwrap()
        })
    }
}

/// A slot that gives its chunk to the test.
struct HandOver(mpsc::Sender<ChunkRun>);

impl BlockingSlot for HandOver {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult {
        self.0.send(run.clone()).unwrap();
        Ok(Report::default())
    }
}

/// Keeps a test that fails from waiting for its command for ever.
struct StopOnDrop(Arc<Signals>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.stop.raise();
    }
}

pub async fn run_async(slot: &mut SlotRunner, run: &mut ChunkRun) -> Report {
    let SlotRunner::Async(slot) = slot else {
        panic!("a command's slot should be async");
    };
    let result = slot.run(run).await;
    let result = paceline_usercode::run_blocking(|| result.and_then(Report::complete)).await;
    result.unwrap_or_else(|error| Report::failed(*error))
}

/// The standard output of a whole job.
pub fn printed(fields: Value) -> String {
    String::from_utf8(Rig::new(fields).finish()).unwrap()
}

pub fn wait_until(what: &str, condition: impl Fn() -> bool) {
    let deadline = Instant::now() + DEADLINE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Lets a command and its test signal each other, through a file that either can make.
pub struct Flag(TempDir);

impl Flag {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("raised")
    }

    pub fn raise(&self) {
        fs::write(self.path(), "").unwrap();
    }

    pub fn wait(&self) {
        wait_until("the command raises its flag", || self.path().exists());
    }

    /// Shell code that waits for the flag.
    pub fn wait_script(&self) -> String {
        let path = self.path();
        format!("until [ -e '{}' ]; do sleep 0.05; done", path.display())
    }

    /// Shell code that raises the flag.
    pub fn raise_script(&self) -> String {
        format!("touch '{}'", self.path().display())
    }
}
