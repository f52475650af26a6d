//! Writes the requests for an interpreter, and fetches into files what is too large for them.

use std::{
    collections::BTreeMap,
    fs::{self, File},
    io::{self, Read},
};

use paceline_protocol::ChunkError;
use paceline_usercode::{JobFolder, Workspace};
use paceline_workload::ChunkRun;

use super::{
    fetch::Fetcher,
    messages::{Function, Items, Job, Parent, Request},
};
use crate::{
    requirements,
    wire::{ChunkItems, ITEM_ASSET, PARENT_ASSET, Params, Pickled},
};

/// The folder within a [`Home`] for what was fetched. It is removed when the next job comes.
const FETCHED: &str = "fetched";

/// The folder of one interpreter, with the files that it imports from. It passes from job to job.
pub struct Home {
    pub folder: JobFolder,
    /// The job that the folder serves, from the first request for it on.
    job: Option<Job>,
    /// Whether [`FETCHED`] exists. Knowing this saves a small job a system call.
    has_fetched: bool,
}

impl Home {
    pub fn new(folder: JobFolder) -> Self {
        Self {
            folder,
            job: None,
            has_fetched: false,
        }
    }

    /// Sets the folder up for a chunk, and returns the request that runs it.
    pub fn request<'a>(
        &'a mut self,
        workspace: &Workspace,
        fetcher: &mut Fetcher,
        run: &ChunkRun,
        params: &'a Params,
    ) -> Result<Request<'a>, Box<ChunkError>> {
        if !self.folder.serves(&run.chunk) {
            self.forget_job();
            fetcher.begin_job();
            workspace.hand_on(&mut self.folder, run)?;
        }
        let cannot_fetch = |error: io::Error| {
            ChunkError::suspecting_worker(format!("cannot fetch what the function needs: {error}"))
        };
        let job = match self.job.take() {
            Some(job) => job,
            None => self.fetch_job(fetcher, run, params).map_err(cannot_fetch)?,
        };
        let items = self.fetch_items(run, params).map_err(cannot_fetch)?;
        let chunk = &run.chunk;
        Ok(Request {
            job: self.job.insert(job),
            files: self.folder.files_dir().to_string_lossy().into(),
            items,
            start: chunk.start,
            end: chunk.end,
            time_limit_seconds: chunk.time_limit_seconds,
            attempt: chunk.context.as_ref().map_or(1, |context| context.attempt),
            died: None,
        })
    }

    fn forget_job(&mut self) {
        self.job = None;
        if self.has_fetched {
            // Whatever cannot be removed here goes with the whole folder.
            let _ = fs::remove_dir_all(self.folder.path().join(FETCHED));
            self.has_fetched = false;
        }
    }

    /// Describes the chunk's job. Its function and its parents' results are fetched if large.
    fn fetch_job(
        &mut self,
        fetcher: &mut Fetcher,
        run: &ChunkRun,
        params: &Params,
    ) -> io::Result<Job> {
        let function = match &params.recipe.function {
            Pickled::Base64(pickle) => Function::Inline {
                base64: pickle.clone(),
            },
            Pickled::UploadId(id) => Function::File {
                path: fetcher.fetch_for_job(id, run)?,
            },
        };
        let mut variables = BTreeMap::new();
        for (name, value) in &self.folder.variables {
            let name = name.to_string_lossy().into();
            variables.insert(name, value.to_string_lossy().into());
        }
        Ok(Job {
            key: run.chunk.chunk_id.clone(),
            function,
            python_version: params.recipe.python_version.clone(),
            max_result_bytes: params.recipe.max_result_bytes,
            variables,
            parents: self.fetch_parents(run)?,
            modules: params.recipe.modules.clone(),
            batches: params.recipe.batches,
            result_runs: params.recipe.result_runs,
            requirements: requirements::all_without_secrets(&params.recipe.requirements),
        })
    }

    fn fetch_parents(&mut self, run: &ChunkRun) -> io::Result<Vec<Parent>> {
        let mut parents = Vec::new();
        for (number, upstream) in self.folder.upstream.clone().into_iter().enumerate() {
            let mut path = None;
            if upstream.task_type == "python" && upstream.result["pickle"].is_null() {
                let job_id = upstream.job_id.as_str();
                let results = run.link.asset(PARENT_ASSET, job_id.as_bytes())?;
                path = Some(self.save(&format!("parent-{number}"), results)?);
            }
            parents.push(Parent { upstream, path });
        }
        Ok(parents)
    }

    fn fetch_items<'a>(
        &mut self,
        run: &ChunkRun,
        params: &'a Params,
    ) -> io::Result<Option<Items<'a>>> {
        let items = match &params.items {
            ChunkItems::None => return Ok(None),
            &ChunkItems::Range { start, step } => Items::Range { start, step },
            ChunkItems::Frames(base64) => Items::Inline { base64 },
            ChunkItems::Blocks(blocks) => Items::Blocks { blocks },
            ChunkItems::Large => {
                let index = run.chunk.start.to_string();
                let item = run.link.asset(ITEM_ASSET, index.as_bytes())?;
                let path = self.save("item", item)?;
                Items::File { path }
            }
        };
        Ok(Some(items))
    }

    /// Writes a file in [`FETCHED`], and returns its path.
    fn save(&mut self, name: &str, mut content: impl Read) -> io::Result<String> {
        let fetched = self.folder.path().join(FETCHED);
        fs::create_dir_all(&fetched)?;
        self.has_fetched = true;
        let path = fetched.join(name);
        io::copy(&mut content, &mut File::create(&path)?)?;
        Ok(path.to_string_lossy().into())
    }
}
