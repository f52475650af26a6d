//! The scheduler, as a job's plan sees it.

use std::{
    io::{self, Read},
    ops::Range,
    path::{Path, PathBuf},
    time::Duration,
};

use paceline_engine::JobKey;
use paceline_protocol::{JobId, UploadId};
use paceline_workload::{AnyPlan, Edits, Error, Host, ItemSink, JobReader, Record};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::{
    open_jobs::open_plan,
    term::Term,
    upload_reader::{UploadReader, upload_of_job},
    watchers::JobWatch,
};
use crate::{
    caller::Caller,
    refusal::Refusal,
    store::{jobs::JobRow, records},
};

/// Gives a plan its job's records and uploads, and those of the job's parents. Its methods may block.
pub struct JobHost<'a> {
    term: &'a Term,
    job: &'a JobRow,
    /// Only the threads of the plan lock this.
    watch: Mutex<JobWatch>,
    cache_dir: PathBuf,
    /// Cancelled when nobody reads what the plan writes any more.
    pub reader_gone: CancellationToken,
}

impl<'a> JobHost<'a> {
    /// For a plan that may wait for its job to make progress.
    pub fn new(term: &'a Term, job: &'a JobRow) -> Self {
        if job.progress.status.has_ended() {
            return Self::unwatched(term, job);
        }
        Self::with_watch(term, job, term.watch(job.key))
    }

    /// For reading what is there now: to the plan, the job has ended.
    pub fn unwatched(term: &'a Term, job: &'a JobRow) -> Self {
        Self::with_watch(term, job, JobWatch::ended())
    }

    /// For work that is void once the job that `watch` follows has ended.
    pub fn with_watch(term: &'a Term, job: &'a JobRow, watch: JobWatch) -> Self {
        let cache_dir = term.installation.data_dir.cache().join(&job.task_type);
        Self {
            term,
            job,
            watch: Mutex::new(watch),
            cache_dir,
            reader_gone: term.over.child_token(),
        }
    }

    fn open_parent(&self, id: &JobId) -> Result<(JobRow, Box<dyn AnyPlan>), Error> {
        let deleted = || Error::Failed(format!("job {id} has been deleted"));
        let mut parents = self.job.parents.iter();
        let parent = parents.find(|it| it.job_id == *id).ok_or_else(deleted)?;
        let stored = self.term.store.whole_job(JobKey(parent.serial));
        let (row, data) = stored.map_err(io::Error::from)?.ok_or_else(deleted)?;
        let plan = open_plan(&row.task_type, &data.plan)?;
        Ok((row, plan))
    }
}

impl Host for JobHost<'_> {
    fn read(&self, stream: &str, range: Range<u64>) -> io::Result<Vec<Record>> {
        Ok(self.term.store.records(self.job.key.0, stream, range)?)
    }

    fn write(&self, edits: Edits) -> io::Result<()> {
        let job = self.job.key;
        let watch = self.watch.lock().clone();
        let written = self.term.change(|state, _| {
            if !state.watchers.is_current(job, &watch) {
                return Err(Refusal::conflict("the job has ended"));
            }
            state.batch.write(records::edit(job.0, edits));
            Ok(())
        })?;
        // A plan may call this on a thread of its own, which does not know the runtime.
        Ok(self.term.runtime.block_on(written.wait_until_durable())?)
    }

    fn upload(&self, id: &UploadId) -> io::Result<Box<dyn Read + '_>> {
        let upload = upload_of_job(&self.term.store, self.job, id)?;
        Ok(Box::new(UploadReader::checked(self.term, &upload)?))
    }

    fn items_of(&self, parent: &JobId, each: &mut ItemSink<'_>) -> Result<(), Error> {
        let (row, plan) = self.open_parent(parent)?;
        plan.items(&JobHost::unwatched(self.term, &row), each)
    }

    fn asset_of(&self, parent: &JobId, name: &str, out: &mut dyn io::Write) -> Result<(), Error> {
        let (row, plan) = self.open_parent(parent)?;
        plan.asset(name, &[], &JobHost::unwatched(self.term, &row), out)
    }

    fn read_job(&self, id: &JobId, read: &mut JobReader<'_>) -> Result<(), Error> {
        let deleted = || Error::Failed(format!("job {id} has been deleted"));
        let store = &self.term.store;
        let user = Caller::new(self.job.owner.clone());
        let row = store.job(id).map_err(io::Error::from)?;
        // Another job may have taken the id of the one that was meant.
        let is_meant = |row: &JobRow| row.key < self.job.key && user.may_reach(&row.owner);
        let key = row.filter(is_meant).ok_or_else(deleted)?.key;
        let (row, data) = store
            .whole_job(key)
            .map_err(io::Error::from)?
            .ok_or_else(deleted)?;
        let outcome = read(&data.plan, &JobHost::unwatched(self.term, &row));
        // A job that went while it was read may have taken its uploads with it.
        store
            .job_by_key(key)
            .map_err(io::Error::from)?
            .ok_or_else(deleted)?;
        outcome
    }

    fn reserve_memory(&self, bytes: u64) -> io::Result<Box<dyn Send>> {
        let share = self.term.installation.budget.users.for_work(bytes);
        let reserve = share.reserve(bytes, Duration::MAX);
        match self
            .term
            .runtime
            .block_on(self.reader_gone.run_until_cancelled(reserve))
        {
            Some(reservation) => Ok(Box::new(reservation?)),
            None => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    fn has_ended(&self) -> bool {
        self.watch.lock().has_ended()
    }

    fn is_abandoned(&self) -> bool {
        self.reader_gone.is_cancelled() || self.has_ended()
    }

    fn wait_for_progress(&self) -> io::Result<()> {
        let mut watch = self.watch.lock();
        let changed = self
            .reader_gone
            .run_until_cancelled(async { watch.has_ended() || watch.changed().await });
        match self.term.runtime.block_on(changed) {
            Some(true) => Ok(()),
            _ => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    fn cache_dir(&self) -> &Path {
        &self.cache_dir
    }
}
