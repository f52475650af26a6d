//! The folder that one slot has for one job, and what the job's code is told through it.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use paceline_protocol::{Chunk, JobId, Upstream};
use paceline_workload::{ChunkRun, WorkerSettings};
use serde_json::{Map, Value};

use crate::{
    entry::Entry,
    environment::{self, Variables},
    file_set::{FileSet, Reuse},
    folder::Folder,
    root::{self, Root},
};

/// One slot's place for one job. Dropping it removes all that the job's code has left there.
pub struct JobFolder {
    /// The variables that tell the job's code of the job, to go on top of the inherited ones.
    pub variables: Variables,
    /// The job's parents.
    pub upstream: Vec<Upstream>,
    folder: Folder,
    /// The job that it is set up for. There is none until that has succeeded.
    job: Option<JobKey>,
    /// Keeps the job's files in the worker's cache.
    files: FileSet,
    /// The size of those of the job's files that are in uploads.
    pub file_bytes: u64,
}

/// Tells jobs apart. A deleted job's id can be used again, but not its serial number.
#[derive(PartialEq)]
struct JobKey {
    id: JobId,
    serial: Option<u64>,
}

impl JobKey {
    fn of(chunk: &Chunk) -> Self {
        Self {
            id: chunk.job_id.clone(),
            serial: chunk.chunk_id.parts().map(|parts| parts.job),
        }
    }
}

impl JobFolder {
    /// Makes a folder in `root` that holds `files`. Call [`Self::assign`] next.
    pub(crate) fn new(root: &Root, files: FileSet, run: &ChunkRun) -> io::Result<Self> {
        let is_stopped = || run.is_stopped();
        let job_folder = Self {
            variables: Variables::new(),
            upstream: Vec::new(),
            file_bytes: files.fetch(&*run.link, &is_stopped)?,
            folder: Folder::new(&root.path()?, "job-")?,
            job: None,
            files,
        };
        let files_dir = job_folder.files_dir();
        fs::create_dir(&files_dir)?;
        job_folder
            .files
            .place(&files_dir, Reuse::Expected, &*run.link, &is_stopped)?;
        Ok(job_folder)
    }

    /// The job's files and folders.
    pub fn entries(&self) -> &[Entry] {
        self.files.entries()
    }

    /// Whether it is still there. Something that tidies the cache folder may come by at any time.
    pub fn is_intact(&self) -> bool {
        is_intact(self.path())
    }

    /// Sets the variables, and the file of parents' results, for the chunk's job.
    pub(crate) fn assign(&mut self, run: &ChunkRun, settings: &WorkerSettings) -> io::Result<()> {
        let context = run.chunk.context.as_ref();
        let has_parents = context.is_some_and(|context| context.has_parents);
        let lists_no_parents = self.job.is_some() && self.upstream.is_empty();
        self.job = None;

        let upstream_file = self.path().join("upstream.json");
        if has_parents {
            self.upstream = run.link.upstream()?;
        } else {
            self.upstream.clear();
        }
        if has_parents || !lists_no_parents {
            let results = results_by_name(&self.upstream);
            fs::write(&upstream_file, serde_json::to_vec(&results)?)?;
        }

        let mut variables = environment::of_job(&run.chunk, settings);
        variables.push(("PACELINE_FILES_DIR".into(), self.files_dir().into()));
        variables.push(("PACELINE_UPSTREAM".into(), upstream_file.into()));
        self.variables = variables;
        self.job = Some(JobKey::of(&run.chunk));
        Ok(())
    }

    /// Whether this was set up for the chunk's job.
    pub fn serves(&self, chunk: &Chunk) -> bool {
        self.job == Some(JobKey::of(chunk))
    }

    /// Where a task type may keep things of its own for this job.
    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The folder that holds the job's files, and is empty if it has none.
    pub fn files_dir(&self) -> PathBuf {
        self.path().join("files")
    }
}

/// [`JobFolder::is_intact`], for the folder that has this path.
pub fn is_intact(job_folder: &Path) -> bool {
    job_folder.join("files").is_dir() && job_folder.parent().is_some_and(root::is_intact)
}

/// A parent with no name, or with one that an earlier parent has, is listed under its id.
fn results_by_name(parents: &[Upstream]) -> Map<String, Value> {
    let mut results = Map::new();
    for parent in parents {
        let key = match &parent.name {
            Some(name) if !results.contains_key(name) => name.clone(),
            _ => parent.job_id.to_string(),
        };
        results.insert(key, parent.result.clone());
    }
    results
}
