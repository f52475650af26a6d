//! Walks that run in this process.

use std::{fs, path::Path, sync::Arc};

use paceline_in_process::Job;
use paceline_protocol::ChunkError;
use paceline_walk::{RUNNER, TASK_TYPE};
use paceline_workload::{
    AllowedPath, BlockingSlot, ChunkResult, ChunkRun, Error, Runner, SlotRunner, Submitter,
    WorkerSettings,
    testing::{MemoryHost, TestJob},
};
use serde_json::{Value, json};

/// What a test does with each chunk, given the real slot.
type Trick = fn(&mut dyn BlockingSlot, &mut ChunkRun) -> ChunkResult;

struct TrickRunner(Trick);
struct TrickSlot(Trick, Box<dyn BlockingSlot>);

impl Runner for TrickRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        let SlotRunner::Blocking(real) = real_runner().slot() else {
            panic!("a walk blocks");
        };
        SlotRunner::Blocking(Box::new(TrickSlot(self.0, real)))
    }
}

impl BlockingSlot for TrickSlot {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult {
        self.0(&mut *self.1, run)
    }
}

fn real_runner() -> Arc<dyn Runner> {
    let everything = AllowedPath {
        name: "/".into(),
        local: "/".into(),
    };
    let settings = WorkerSettings {
        allow_paths: vec![everything],
        ..Default::default()
    };
    (RUNNER.make)(&settings).unwrap().unwrap()
}

/// Folders of unequal sizes, in which every file has a second name elsewhere.
fn tree() -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    let links = root.path().join("links");
    fs::create_dir(&links).unwrap();
    for number in 0..1500 {
        let folder = root.path().join(format!("{}/{}", number % 7, number % 40));
        fs::create_dir_all(&folder).unwrap();
        let file = folder.join(format!("{number}.txt"));
        fs::write(&file, vec![0; number]).unwrap();
        fs::hard_link(&file, links.join(number.to_string())).unwrap();
    }
    root
}

fn walk(root: &Path, slots: usize, trick: Trick) -> Result<Value, Error> {
    let draft = (TASK_TYPE.draft)(json!({"path": root}), &Submitter::default()).unwrap();
    let scratch = tempfile::tempfile().unwrap();
    let runner = Arc::new(TrickRunner(trick));
    Job::start(&TASK_TYPE, draft, runner, slots, scratch)?.result()
}

fn walk_in_one_chunk(root: &Path) -> Value {
    let mut job = TestJob::new(TASK_TYPE, json!({"path": root}), MemoryHost::default()).unwrap();
    let report = job.run(&mut real_runner().slot(), 0..1, 600.0);
    job.count(0, &report).unwrap();
    assert_eq!(job.items, 1);
    job.conclude()
}

#[test]
fn the_result_is_the_same_for_any_slots_and_however_early_chunks_end() {
    let root = tree();
    let expected = walk_in_one_chunk(root.path());
    let undisturbed: Trick = |slot, run| slot.run(run);
    let ended_at_once: Trick = |slot, run| {
        run.signals.recall.raise();
        slot.run(run)
    };
    for slots in [1, 2, 16] {
        for trick in [undisturbed, ended_at_once] {
            let result = walk(root.path(), slots, trick).unwrap();
            for field in ["files", "bytes", "largest_directories", "largest_files"] {
                assert!(!expected[field].is_null());
                assert_eq!(result[field], expected[field], "{field} on {slots} slots");
            }
        }
    }
}

#[test]
fn an_idle_slot_recalls_the_only_chunk() {
    let waits_for_recall: Trick = |slot, run| {
        while run.chunk.start == 0 && !run.is_recalled() {
            assert!(run.elapsed().as_secs() < 60, "no recall came");
            std::thread::yield_now();
        }
        slot.run(run)
    };
    walk(tree().path(), 2, waits_for_recall).unwrap();
}

#[test]
fn a_chunk_that_fails_or_panics_fails_the_job() {
    let root = tempfile::tempdir().unwrap();
    let fails: Trick = |_, _| Err(ChunkError::item("the disk is on fire").into());
    let panics: Trick = |_, _| panic!("on purpose");
    for (trick, cause) in [(fails, "on fire"), (panics, "internal fault")] {
        let error = walk(root.path(), 3, trick).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
