//! Prepares a chunk: the folders that its commands use, and the variables that they get.

use std::{
    fs,
    path::{Path, PathBuf},
};

use paceline_protocol::ChunkError;
use paceline_usercode::{
    JobFolder, Workspace,
    environment::{self, Variables},
};
use paceline_workload::ChunkRun;

use crate::wire::Params;

/// What every execution of the command in one chunk shares.
pub struct Surroundings {
    pub variables: Variables,
    /// Where commands start. With none, they start in the worker's own working folder.
    pub cwd: Option<PathBuf>,
    /// The slot's private folder for this job.
    pub job_dir: PathBuf,
    /// What commands see as `$PACELINE_OUTPUT_DIR`.
    pub output_dir: PathBuf,
    /// The most that one execution may print and return.
    pub max_output_bytes: u64,
}

impl Surroundings {
    /// This can block for long if the job [names a folder](names_a_folder).
    pub fn new(
        run: &ChunkRun,
        params: &Params,
        folder: &JobFolder,
        slot_number: usize,
    ) -> Result<Self, Box<ChunkError>> {
        let cwd = working_folder(params, folder)?;
        let output_dir = folder.path().join("output");
        fs::create_dir_all(&output_dir).map_err(|error| {
            ChunkError::worker(format!("cannot make {}: {error}", output_dir.display()))
        })?;
        let context = run.chunk.context.as_ref();
        let attempt = context.map_or(1, |context| context.attempt);

        let mut variables = folder.variables.clone();
        if let Some(cwd) = &cwd {
            variables.push(("PWD".into(), cwd.into()));
        }
        variables.extend(environment::of_chunk(&run.chunk, &params.recipe.env));
        variables.push(("PACELINE_OUTPUT_DIR".into(), output_dir.clone().into()));
        variables.push(("PACELINE_ATTEMPT".into(), attempt.to_string().into()));
        variables.push(("PACELINE_SLOT".into(), slot_number.to_string().into()));
        Ok(Self {
            variables,
            cwd,
            job_dir: folder.path().into(),
            output_dir,
            max_output_bytes: params.recipe.max_output_bytes,
        })
    }
}

/// Whether the job asks to run in a folder of its user's. That may be on a file server, so even a
/// look at it can block for long.
pub fn names_a_folder(params: &Params) -> bool {
    params.recipe.cwd.is_some() || params.recipe.submit_dir.is_some()
}

/// Whether the folder of a slot's last chunk will do for this one.
pub fn can_reuse(folder: &JobFolder, run: &ChunkRun) -> bool {
    // Something that tidies the cache folder may have come by while the slot was idle.
    folder.serves(&run.chunk) && folder.path().is_dir()
}

/// The folder for a chunk: the slot's last one, or else a new one in its place. This blocks.
pub fn job_folder(
    workspace: &Workspace,
    last_folder: Option<JobFolder>,
    run: &ChunkRun,
    params: &Params,
) -> Result<JobFolder, Box<ChunkError>> {
    if let Some(folder) = last_folder
        && can_reuse(&folder, run)
    {
        return Ok(folder);
    }
    workspace.job_folder(run, params.files.as_deref())
}

/// The job's `cwd`, or else the folder with its files, or else its `submit_dir` if that is here.
fn working_folder(params: &Params, folder: &JobFolder) -> Result<Option<PathBuf>, Box<ChunkError>> {
    if let Some(cwd) = &params.recipe.cwd {
        if !Path::new(cwd).is_dir() {
            let cause = format!("the job's cwd, {cwd}, is not a folder here");
            return Err(ChunkError::worker(cause).into());
        }
        return Ok(Some(cwd.into()));
    }
    if params.files.is_some() {
        return Ok(Some(folder.files_dir()));
    }
    let submit_dir = params.recipe.submit_dir.as_ref().map(PathBuf::from);
    // Looking at `.` inside the folder also proves that the worker may enter it.
    Ok(submit_dir.filter(|dir| dir.join(".").is_dir()))
}
