//! The scheduler, as a job's plan sees it.

use std::{
    io::{self, Cursor, Read},
    ops::Range,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
};

use paceline_engine::JobKey;
use paceline_protocol::{JobId, UploadId};
use paceline_workload::{AnyPlan, Edits, Error, Host, ItemSink, Record};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::{Term, Ticket, Watch, open_plan};
use crate::{
    refusal::Refusal,
    store::{
        Store,
        jobs::JobRow,
        records::{self, CONTENT},
    },
};

pub struct JobHost<'a> {
    term: &'a Term,
    job: &'a JobRow,
    watch: Mutex<Watch>,
    cache_dir: PathBuf,
    /// Cancelled when nobody reads what the plan writes any more.
    pub reader_gone: CancellationToken,
}

impl<'a> JobHost<'a> {
    /// It may block.
    pub fn new(term: &'a Term, job: &'a JobRow) -> Self {
        if job.progress.status.has_ended() {
            return Self::unwatched(term, job);
        }
        Self::with_watch(term, job, term.watch(job.key))
    }

    /// For reading what is there now: to the plan, the job has ended.
    pub fn unwatched(term: &'a Term, job: &'a JobRow) -> Self {
        Self::with_watch(term, job, Watch(Ticket::default().into_receiver()))
    }

    pub(super) fn with_watch(term: &'a Term, job: &'a JobRow, watch: Watch) -> Self {
        let cache_dir = term.installation.data_dir.cache().join(&job.task_type);
        Self {
            term,
            job,
            watch: Mutex::new(watch),
            cache_dir,
            reader_gone: term.over.child_token(),
        }
    }

    fn parent(&self, id: &JobId) -> Result<(JobRow, Box<dyn AnyPlan>), Error> {
        let key = self
            .job
            .parents
            .iter()
            .find(|known| known.job_id == *id)
            .map(|known| JobKey(known.serial));
        let stored = key
            .map(|key| self.term.store.whole_job(key))
            .transpose()
            .map_err(io::Error::from)?;
        let (row, data) = stored
            .flatten()
            .ok_or_else(|| Error::Failed(format!("job {id} has been deleted")))?;
        open_plan(&row.task_type, &data.plan).map(|plan| (row, plan))
    }
}

impl Host for JobHost<'_> {
    fn read(&self, stream: &str, range: Range<u64>) -> io::Result<Vec<Record>> {
        Ok(self.term.store.records(self.job.key.0, stream, range)?)
    }

    fn write(&self, edits: Edits) -> io::Result<()> {
        let (job, watch) = (self.job.key, self.watch.lock().clone());
        Ok(self.term.commit_blocking(|core, _| {
            if !core.is_current(job, &watch) {
                return Err(Refusal::conflict("the job has ended"));
            }
            core.write(records::edit(job.0, edits));
            Ok(())
        })?)
    }

    fn upload(&self, id: &UploadId) -> io::Result<Box<dyn Read + '_>> {
        let store = &self.term.store;
        for holder in self
            .job
            .parents
            .iter()
            .map(|parent| parent.serial)
            .chain([self.job.key.0])
            .rev()
        {
            if store.upload_is_used_by(id, holder)?
                && let Some(upload) = store.upload(id)?
            {
                return Ok(Box::new(Content {
                    store,
                    serial: upload.serial,
                    left: 0..upload.bytes,
                    part: Cursor::default(),
                }));
            }
        }
        Err(io::Error::new(
            io::ErrorKind::NotFound,
            format!("the job has no upload {id}"),
        ))
    }

    fn items_of(&self, parent: &JobId, each: &mut ItemSink<'_>) -> Result<(), Error> {
        let (row, plan) = self.parent(parent)?;
        plan.items(&JobHost::unwatched(self.term, &row), each)
    }

    fn asset_of(&self, parent: &JobId, name: &str, out: &mut dyn io::Write) -> Result<(), Error> {
        let (row, plan) = self.parent(parent)?;
        plan.asset(name, &[], &JobHost::unwatched(self.term, &row), out)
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

/// An upload, read a part at a time.
struct Content<'a> {
    store: &'a Store,
    serial: u64,
    left: Range<u64>,
    part: Cursor<Vec<u8>>,
}

impl Read for Content<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.part.position() == self.part.get_ref().len() as u64 && !self.left.is_empty() {
            let record = self
                .store
                .records(self.serial, CONTENT, self.left.start..self.left.start + 1)?
                .pop();
            let record = record.ok_or_else(|| io::Error::other("the upload has been deleted"))?;
            self.left.start = record.range.end;
            self.part = Cursor::new(record.data);
        }
        self.part.read(buffer)
    }
}

/// A host that refuses everything. A plan that does not ask it can be called where nothing may block.
#[derive(Default)]
pub struct Offline(AtomicBool);

impl Offline {
    pub fn was_asked(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn refuse<T>(&self) -> io::Result<T> {
        self.0.store(true, Ordering::Relaxed);
        Err(io::ErrorKind::WouldBlock.into())
    }
}

impl Host for Offline {
    fn read(&self, _: &str, _: Range<u64>) -> io::Result<Vec<Record>> {
        self.refuse()
    }

    fn write(&self, _: Edits) -> io::Result<()> {
        self.refuse()
    }

    fn upload(&self, _: &UploadId) -> io::Result<Box<dyn Read + '_>> {
        self.refuse()
    }

    fn items_of(&self, _: &JobId, _: &mut ItemSink<'_>) -> Result<(), Error> {
        Ok(self.refuse()?)
    }

    fn has_ended(&self) -> bool {
        self.refuse::<()>().is_err()
    }

    fn wait_for_progress(&self) -> io::Result<()> {
        self.refuse()
    }

    fn cache_dir(&self) -> &Path {
        self.0.store(true, Ordering::Relaxed);
        Path::new("/dev/null")
    }
}
