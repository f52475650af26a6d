//! A worker's disk space for users' code, and the folder that each slot gets for its job.

use std::{
    fs::{self, File},
    io,
    path::{self, Path, PathBuf},
    sync::Arc,
};

use paceline_protocol::{Chunk, ChunkError, JobId, Upstream};
use paceline_workload::{ChunkRun, WorkerSettings};
use parking_lot::Mutex;
use serde_json::{Map, Value};

use crate::{
    environment::{self, Variables},
    file_cache::{FileCache, FileSet},
    folder::{Folder, remove_tree},
};

/// The file in a workspace that its worker keeps locked.
const LOCK: &str = "lock";

/// What the slots of one runner share. It touches the disk only when the first job comes.
pub struct Workspace {
    settings: WorkerSettings,
    files: FileCache,
    root: Mutex<Option<(Folder, File)>>,
}

/// One slot's place for one job. Dropping it removes all that the job's code has left there.
pub struct JobFolder {
    /// The variables that tell the job's code of the job, to go on top of the inherited ones.
    pub variables: Variables,
    /// The job's parents.
    pub upstream: Vec<Upstream>,
    folder: Folder,
    job: Option<JobKey>,
    _files: Option<Arc<FileSet>>,
}

/// A deleted job's id can be used again, but not its serial number.
type JobKey = (JobId, Option<u64>);

impl Workspace {
    pub fn new(settings: &WorkerSettings) -> Self {
        Self {
            settings: settings.clone(),
            files: FileCache::default(),
            root: Mutex::new(None),
        }
    }

    /// Sets up a folder for the chunk's job, with the files that have this [digest](crate::files::StoredFiles).
    /// It belongs in [`ChunkRun::untimed`].
    pub fn job_folder(
        &self,
        run: &ChunkRun,
        files: Option<&str>,
    ) -> Result<JobFolder, Box<ChunkError>> {
        self.set_up(run, files).map_err(|error| self.cannot(&error))
    }

    /// Gives a folder, with all that is in it, to another job of the same user and the same files.
    pub fn hand_on(&self, folder: &mut JobFolder, run: &ChunkRun) -> Result<(), Box<ChunkError>> {
        self.describe(folder, run)
            .map_err(|error| self.cannot(&error))
    }

    fn cannot(&self, error: &io::Error) -> Box<ChunkError> {
        let cache_dir = self.settings.cache_dir.display();
        ChunkError::worker(format!(
            "cannot set up the job's folder in {cache_dir}: {error}"
        ))
        .into()
    }

    fn set_up(&self, run: &ChunkRun, files: Option<&str>) -> io::Result<JobFolder> {
        let root = self.root()?;
        let folder = Folder::new(&root, "job-")?;
        let files_dir = folder.path().join("files");
        fs::create_dir(&files_dir)?;
        let files = files.map(|digest| self.files.get(digest));
        if let Some(files) = &files {
            files.place(&files_dir, &root, run)?;
        }
        let (variables, upstream) = Default::default();
        let mut folder = JobFolder {
            variables,
            upstream,
            folder,
            job: None,
            _files: files,
        };
        self.describe(&mut folder, run)?;
        Ok(folder)
    }

    fn describe(&self, folder: &mut JobFolder, run: &ChunkRun) -> io::Result<()> {
        let has_parents = run
            .chunk
            .context
            .as_ref()
            .is_some_and(|context| context.has_parents);
        let is_written = folder.job.take().is_some() && folder.upstream.is_empty() && !has_parents;
        let upstream_file = folder.path().join("upstream.json");
        if !is_written {
            folder.upstream = if has_parents {
                run.link.upstream()?
            } else {
                Vec::new()
            };
            fs::write(
                &upstream_file,
                serde_json::to_vec(&results_by_name(&folder.upstream))?,
            )?;
        }
        folder.variables = environment::of_job(&run.chunk, &self.settings);
        folder
            .variables
            .push(("PACELINE_FILES_DIR".into(), folder.files_dir().into()));
        folder
            .variables
            .push(("PACELINE_UPSTREAM".into(), upstream_file.into()));
        folder.job = Some(job_key(&run.chunk));
        Ok(())
    }

    fn root(&self) -> io::Result<PathBuf> {
        let mut root = self.root.lock();
        if let Some((folder, _)) = &*root {
            return Ok(folder.path().into());
        }
        let parent = path::absolute(self.settings.cache_dir.join("running"))?;
        // Machines may share a cache folder without sharing its locks, so each sweeps only its own.
        let prefix = format!(
            "{}@",
            rustix::system::uname()
                .nodename()
                .to_string_lossy()
                .replace('/', "_")
        );
        let folder = Folder::new(&parent, &prefix)?;
        let lock = tempfile::NamedTempFile::new_in(folder.path())?;
        // Without locks, no sweep can lock this either.
        let _ = lock.as_file().try_lock();
        let lock = lock.persist(folder.path().join(LOCK))?;
        sweep(&parent, &prefix, folder.path());
        Ok(root.insert((folder, lock)).0.path().into())
    }
}

impl JobFolder {
    /// Whether this was set up for the chunk's job.
    pub fn serves(&self, chunk: &Chunk) -> bool {
        self.job == Some(job_key(chunk))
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

fn job_key(chunk: &Chunk) -> JobKey {
    (
        chunk.job_id.clone(),
        chunk.chunk_id.parts().map(|(serial, _)| serial),
    )
}

/// A parent with no name, or with one that an earlier parent has, is listed under its id.
fn results_by_name(parents: &[Upstream]) -> Map<String, Value> {
    let mut results = Map::new();
    for parent in parents {
        let name = parent
            .name
            .clone()
            .filter(|name| !results.contains_key(name));
        results.insert(
            name.unwrap_or_else(|| parent.job_id.to_string()),
            parent.result.clone(),
        );
    }
    results
}

/// Removes the workspaces of workers that were killed.
fn sweep(parent: &Path, prefix: &str, own: &Path) {
    for entry in fs::read_dir(parent).into_iter().flatten().flatten() {
        let path = entry.path();
        let is_abandoned = || {
            File::options()
                .write(true)
                .open(path.join(LOCK))
                .is_ok_and(|lock| lock.try_lock().is_ok())
        };
        if path != own && entry.file_name().to_string_lossy().starts_with(prefix) && is_abandoned()
        {
            let _ = remove_tree(&path);
        }
    }
}
