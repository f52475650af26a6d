//! The interpreters that wait for another chunk. All the slots of a worker share them.
//!
//! Ending an interpreter blocks until it has gone, so each is first taken out, and then dropped
//! while the list is unlocked.

use std::sync::atomic::{AtomicUsize, Ordering};

use paceline_protocol::{Chunk, Gpus, UploadId, UserName};
use paceline_usercode::environment::{self, Variables};
use parking_lot::Mutex;

use super::{environments::Environment, interpreter::Interpreter, requests::Home};
use crate::wire::Params;

/// This many are kept for each slot, for jobs that take turns on it and cannot share one.
const INTERPRETERS_PER_SLOT: usize = 8;
/// An interpreter remembers this many jobs whose batches it has run.
const REMEMBERED_JOBS: usize = 64;

/// Fields are dropped in order, so the process goes before its folder.
pub struct WarmInterpreter {
    pub interpreter: Interpreter,
    pub home: Home,
    /// What was built from its jobs' `requirements`.
    pub environment: Option<Environment>,
    pub identity: Identity,
    /// Whether it has had a chunk before, whose items may have left memory in it.
    pub is_reused: bool,
    /// The serial numbers of the latest jobs whose batches it has run. The latest is last.
    pub batch_jobs: Vec<u64>,
}

impl WarmInterpreter {
    /// Whether nothing has wiped its folder or its environment.
    pub fn is_intact(&self) -> bool {
        self.home.folder.is_intact() && self.environment.as_ref().is_none_or(Environment::is_intact)
    }

    /// Notes that it has run a batch, and gives whether that was its first of the chunk's job.
    pub fn note_batch(&mut self, chunk: &Chunk) -> bool {
        let Some(job) = chunk.chunk_id.parts().map(|parts| parts.job) else {
            return false;
        };
        let is_first = !self.batch_jobs.contains(&job);
        self.batch_jobs.retain(|&other| other != job);
        if self.batch_jobs.len() == REMEMBERED_JOBS {
            self.batch_jobs.remove(0);
        }
        self.batch_jobs.push(job);
        is_first
    }
}

/// What two chunks must have in common to share an interpreter.
#[derive(PartialEq)]
pub struct Identity {
    user: Option<UserName>,
    python_version: String,
    requirements: Vec<String>,
    modules: Option<UploadId>,
    interpreter_key: Option<String>,
    /// The digest of the job's files.
    files: Option<String>,
    /// Libraries read these only once, as they load.
    pub variables: Variables,
    /// The devices that it was given, and may hold on to while it is idle.
    gpus: Vec<String>,
    /// How much of those devices it may use.
    gpu_share: Gpus,
}

impl Identity {
    pub fn of(chunk: &Chunk, params: &Params) -> Self {
        let context = chunk.context.as_ref();
        let resources = context.and_then(|context| context.resources);
        let gpus = context.map(|context| context.gpus.clone());
        Self {
            user: context.map(|context| context.user.clone()),
            python_version: params.recipe.python_version.clone(),
            requirements: params.recipe.requirements.clone(),
            modules: params.recipe.modules.clone(),
            interpreter_key: params.recipe.interpreter_key.clone(),
            files: params.files.clone(),
            variables: environment::of_chunk(chunk, &params.recipe.env),
            gpus: gpus.unwrap_or_default(),
            gpu_share: resources.unwrap_or_default().gpus,
        }
    }

    fn has_any_of(&self, gpus: &[String]) -> bool {
        self.gpus.iter().any(|name| gpus.contains(name))
    }
}

#[derive(Default)]
pub struct IdleInterpreters {
    /// The one that was used last is last.
    list: Mutex<Vec<WarmInterpreter>>,
    /// How many slots have run Python.
    slots: AtomicUsize,
}

impl IdleInterpreters {
    pub fn add_slot(&self) {
        self.slots.fetch_add(1, Ordering::Relaxed);
    }

    /// Keeps an interpreter, in place of the longest idle one if there are too many.
    pub fn put(&self, mut warm: WarmInterpreter) {
        warm.is_reused = true;
        let most = INTERPRETERS_PER_SLOT * self.slots.load(Ordering::Relaxed);
        let mut list = self.list.lock();
        list.push(warm);
        let surplus = (list.len() > most).then(|| list.remove(0));
        drop(list);
        drop(surplus);
    }

    /// Takes an interpreter that the chunk may use, if there is one. It first ends those that the
    /// chunk may not use and that could hold the chunk's GPUs.
    pub fn take(&self, identity: &Identity, chunk: &Chunk) -> Option<WarmInterpreter> {
        if !identity.gpus.is_empty() {
            self.end(|warm| warm.identity.has_any_of(&identity.gpus) && warm.identity != *identity);
        }
        while let Some(mut warm) = self.take_best_match(identity, chunk) {
            if warm.interpreter.is_alive() && warm.home.folder.path().is_dir() {
                return Some(warm);
            }
        }
        // A new interpreter is about to start, beside which this tidying costs little.
        self.end(|warm| !warm.interpreter.is_alive());
        None
    }

    /// Prefers one that last ran the chunk's job, since it has that job's function loaded.
    fn take_best_match(&self, identity: &Identity, chunk: &Chunk) -> Option<WarmInterpreter> {
        let mut list = self.list.lock();
        let matches = |warm: &WarmInterpreter| warm.identity == *identity;
        let has_job = |warm: &WarmInterpreter| warm.home.folder.serves(chunk) && matches(warm);
        let place = list.iter().rposition(has_job);
        let place = place.or_else(|| list.iter().rposition(matches))?;
        Some(list.remove(place))
    }

    /// Each one's [`Interpreter::ancestor`].
    pub fn ancestors(&self) -> Vec<u32> {
        let list = self.list.lock();
        let ancestors = list.iter().filter_map(|warm| warm.interpreter.ancestor());
        ancestors.collect()
    }

    pub fn end_below(&self, ancestor: u32) {
        self.end(|warm| warm.interpreter.ancestor() == Some(ancestor));
    }

    pub fn end_users_of(&self, gpus: &[String]) {
        self.end(|warm| warm.identity.has_any_of(gpus));
    }

    fn end(&self, should_end: impl FnMut(&mut WarmInterpreter) -> bool) {
        let ending: Vec<_> = self.list.lock().extract_if(.., should_end).collect();
        drop(ending);
    }
}
