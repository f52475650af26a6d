//! Prepares a chunk: the folders that its commands use, and the variables that they get.

use std::{
    env,
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use paceline_protocol::{ChunkError, Text};
use paceline_usercode::{
    FileSet, JobFolder, Reuse, Workspace,
    environment::{self, Variables},
    plain_lines::PlainLines,
};
use paceline_workload::ChunkRun;
use parking_lot::Mutex;

use super::run_folder::RunFolder;
use crate::{fields::NewFiles, wire::Params};

/// What a slot keeps on disk for one job.
pub struct SlotFolder {
    pub job: JobFolder,
    /// `None` if the job sends no files.
    run_folder: Option<Arc<Mutex<RunFolder>>>,
}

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
    /// Where the job's files and its items' inputs are, if it has any.
    pub run_folder: Option<Arc<Mutex<RunFolder>>>,
    pub workspace: Arc<Workspace>,
    /// What commands see as `$PACELINE_SLOT`.
    pub slot_number: usize,
    pub worker_name: String,
    /// The exit codes that count as success.
    pub ok_exit_codes: Vec<u8>,
    /// Says that commands do not start in the job's `submit_dir`, if that is so.
    pub folder_warning: Option<String>,
    /// Tells which lines of a `parallel` job can start without their shell.
    pub plain_lines: Option<PlainLines>,
}

impl Surroundings {
    /// This can block for long if the job [names a folder](names_a_folder).
    pub fn new(
        run: &ChunkRun,
        params: &Params,
        slot_folder: &SlotFolder,
        workspace: &Arc<Workspace>,
        slot_number: usize,
        worker_name: &str,
    ) -> Result<Self, Box<ChunkError>> {
        let folder = &slot_folder.job;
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
        let lacked_folder = params.recipe.submit_dir.as_ref().filter(|_| cwd.is_none());
        // With a `PATH` of its own, a script that has no #! line would be started with `sh`.
        let sets_path = variables.iter().any(|(name, _)| name == "PATH");
        let parallel = params.recipe.parallel.as_ref().filter(|_| !sets_path);
        let plain_lines = parallel.and_then(|parallel| {
            let all_variables = environment::inherited()
                .into_iter()
                .chain(variables.clone());
            PlainLines::new(
                Path::new(&parallel.shell),
                all_variables.map(|(name, _)| name),
            )
        });
        Ok(Self {
            plain_lines,
            slot_number,
            worker_name: worker_name.into(),
            ok_exit_codes: params.recipe.ok_exit_codes.clone().unwrap_or(vec![0]),
            folder_warning: lacked_folder
                .map(|folder| describe_lack(path_of(folder), worker_name, params)),
            variables,
            cwd,
            job_dir: folder.path().into(),
            output_dir,
            max_output_bytes: params.recipe.max_output_bytes,
            run_folder: slot_folder.run_folder.clone(),
            workspace: workspace.clone(),
        })
    }

    /// See [`RunFolder::is_spoilt`].
    pub fn is_spoilt(&self) -> bool {
        let folder = self.run_folder.as_ref();
        folder.is_some_and(|folder| folder.lock().is_spoilt())
    }

    /// Puts an item's input where its command runs. It blocks.
    pub fn place_input(&self, input: &FileSet, run: &ChunkRun) -> Result<(), Box<ChunkError>> {
        let mut folder = self.run_folder.as_ref().expect("a job with inputs").lock();
        if let Some(name) = folder.conflict(input.entries()) {
            let cause =
                format!("{name:?} is in this item and in the job's `files`; send it only once");
            return Err(ChunkError::item(cause).into());
        }
        let is_stopped = || run.is_stopped();
        input
            .place(folder.path(), Reuse::Unlikely, &*run.link, &is_stopped)
            .and_then(|()| folder.note_input(input.entries()))
            .map_err(|error| self.workspace.explain(&error))
    }
}

/// Whether the job asks to run in a folder of its user's. That may be on a file server, so even a
/// look at it can block for long.
pub fn names_a_folder(params: &Params) -> bool {
    params.recipe.cwd.is_some() || params.recipe.submit_dir.is_some()
}

/// Whether the folder of a slot's last chunk will do for this one.
pub fn can_reuse(folder: &SlotFolder, run: &ChunkRun) -> bool {
    folder.job.serves(&run.chunk) && folder.job.is_intact()
}

/// The folder for a chunk: the slot's last one, or else a new one in its place. This blocks.
pub fn slot_folder(
    workspace: &Workspace,
    last_folder: Option<SlotFolder>,
    run: &ChunkRun,
    params: &Params,
) -> Result<SlotFolder, Box<ChunkError>> {
    if let Some(folder) = last_folder
        && can_reuse(&folder, run)
    {
        return Ok(folder);
    }
    let job = workspace.job_folder(run, params.files.as_deref())?;
    let mut run_folder = None;
    if has_files(params) {
        let is_transfer = params.inputs.is_some();
        let new_files = params.recipe.new_files.unwrap_or(NewFiles::Discard);
        let folder = RunFolder::new(job.files_dir(), job.entries(), is_transfer, new_files);
        let folder = folder.map_err(|error| workspace.explain(&error))?;
        run_folder = Some(Arc::new(Mutex::new(folder)));
    }
    Ok(SlotFolder { job, run_folder })
}

fn has_files(params: &Params) -> bool {
    params.files.is_some() || params.inputs.is_some()
}

/// The job's `cwd`, or else the folder with its files, or else its `submit_dir` if that is here.
fn working_folder(params: &Params, folder: &JobFolder) -> Result<Option<PathBuf>, Box<ChunkError>> {
    if let Some(cwd) = params.recipe.cwd.as_ref().map(path_of) {
        if !cwd.is_dir() {
            let cause = format!("the job's cwd, {}, is not a folder here", cwd.display());
            return Err(ChunkError::worker(cause).into());
        }
        return Ok(Some(cwd.into()));
    }
    if has_files(params) {
        return Ok(Some(folder.files_dir()));
    }
    let submit_dir = params
        .recipe
        .submit_dir
        .as_ref()
        .map(|dir| path_of(dir).to_owned());
    // Looking at `.` inside the folder also proves that the worker may enter it.
    Ok(submit_dir.filter(|dir| dir.join(".").is_dir()))
}

fn path_of(Text(path): &Text) -> &Path {
    Path::new(OsStr::from_bytes(path))
}

fn describe_lack(submit_dir: &Path, worker_name: &str, params: &Params) -> String {
    let own_folder = env::current_dir().unwrap_or_default();
    let advice = match params.recipe.parallel {
        Some(_) => "send files with --transferfile or --basefile",
        None => "use --cwd to pass such workers over, or send files with --file or --transfer",
    };
    format!(
        "worker {worker_name} lacks the folder {}, so items ran in its own folder, {}; {advice}",
        submit_dir.display(),
        own_folder.display()
    )
}
