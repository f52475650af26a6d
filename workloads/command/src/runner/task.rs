//! Prepares one line of a `parallel` job: its shell, its folder, its variables and its standard input.

use std::{
    ffi::OsStr,
    fs,
    io::{self, Cursor, PipeReader, Read, Seek},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::Arc,
    thread,
};

use paceline_protocol::{Base64, ChunkError, Text};
use paceline_usercode::{Content, environment::Variables, nameless_file, run_blocking};
use paceline_workload::ChunkRun;

use super::set_up::Surroundings;
use crate::fields::Task;

/// Where and how a line starts.
pub struct TaskSetUp {
    pub variables: Variables,
    pub folder: Option<PathBuf>,
    pub stdin: Option<PipeReader>,
}

/// The submitter's shell if this machine has it, and otherwise its name, which is looked for on the `PATH`.
pub fn find_shell(path: &str) -> &str {
    if Path::new(path).is_file() {
        return path;
    }
    path.rsplit('/').next().unwrap_or(path)
}

pub async fn set_up(
    task: &Task,
    surroundings: &Arc<Surroundings>,
    run: &ChunkRun,
) -> Result<TaskSetUp, Box<ChunkError>> {
    let slot = task
        .slot
        .map_or(surroundings.slot_number + 1, |slot| slot as usize);
    let mut prepared = TaskSetUp {
        variables: surroundings.variables.clone(),
        folder: surroundings.cwd.clone(),
        stdin: None,
    };
    prepared
        .variables
        .push(("PARALLEL_SEQ".into(), task.number.to_string().into()));
    prepared
        .variables
        .push(("PARALLEL_JOBSLOT".into(), slot.to_string().into()));
    if let Some(Text(folder)) = &task.folder {
        let folder = prepared
            .folder
            .unwrap_or_default()
            .join(OsStr::from_bytes(folder));
        let folder = run_blocking(move || make_folder(&folder)).await?;
        prepared
            .variables
            .push(("PWD".into(), folder.clone().into()));
        prepared.folder = Some(folder);
    }
    if let Some(content) = task.stdin.clone() {
        let scratch_folder = surroundings.job_dir.clone();
        let run = run.clone();
        let piped = run_blocking(move || feed(fetch(content, &scratch_folder, &run)?)).await;
        prepared.stdin = Some(piped.map_err(|error| surroundings.workspace.explain(&error))?);
    }
    Ok(prepared)
}

/// Gives the folder's real path. It blocks.
fn make_folder(folder: &Path) -> Result<PathBuf, Box<ChunkError>> {
    let made = fs::create_dir_all(folder).and_then(|()| folder.canonicalize());
    made.map_err(|error| {
        ChunkError::suspecting_worker(format!("cannot make {}: {error}", folder.display())).into()
    })
}

/// All of the input is fetched first, so that a download which fails cannot pass for a short input. It blocks.
fn fetch(
    content: Content,
    scratch_folder: &Path,
    run: &ChunkRun,
) -> io::Result<Box<dyn Read + Send>> {
    match content {
        Content::Base64(Base64(bytes)) => Ok(Box::new(Cursor::new(bytes))),
        Content::Upload { upload_id, .. } => {
            let mut file = nameless_file(scratch_folder)?;
            io::copy(&mut run.link.download(&upload_id)?.content, &mut file)?;
            file.rewind()?;
            Ok(Box::new(file))
        }
    }
}

/// Gives a pipe that the input flows through. Programs such as `wc` would treat a file differently.
fn feed(mut input: Box<dyn Read + Send>) -> io::Result<PipeReader> {
    let (reader, mut writer) = io::pipe()?;
    // The thread ends when the command has read all, or has ended. A command need not read its input.
    thread::Builder::new().spawn(move || io::copy(&mut input, &mut writer))?;
    Ok(reader)
}
