//! Adds a run's tasks to its job, in batches, after uploading their files and their standard input.

use std::{io, os::unix::ffi::OsStrExt, sync::Arc};

use paceline_client::LocalFile;
use paceline_command::MAX_FILES_OF_ITEM;
use paceline_parallel::backend::{Input, SentFile, Task};
use paceline_protocol::{Base64, Text};
use paceline_usercode::{Content, run_blocking};
use serde_json::{Map, Value, json};
use tokio::sync::mpsc::UnboundedReceiver;

use super::{
    job::name_of,
    pending::{PendingTask, Run},
};
use crate::{
    sending::tree::{self, Found, LeftOut},
    temporary::TemporaryFile,
};

/// A batch takes no further task once it has this many tasks, this much in its request, or this much to upload.
const BATCH_TASKS: usize = 10_000;
const BATCH_BYTES: usize = 1 << 20;
const BATCH_UPLOADS: usize = 128;
const BATCH_UPLOAD_BYTES: u64 = 4 << 20;
/// A larger standard input is uploaded.
const INLINE_INPUT_BYTES: usize = 64 << 10;

/// Tasks on their way to the job.
#[derive(Default)]
struct Batch {
    items: Vec<Text>,
    /// For each item, its entry in the request's `tasks`.
    tasks: Vec<Value>,
    pending: Vec<PendingTask>,
    /// Each with the place where its id must go.
    uploads: Vec<(LocalFile, Destination)>,
    empty_folders: Vec<Found>,
    request_bytes: usize,
    upload_bytes: u64,
}

enum Destination {
    /// The standard input of the batch's task at this position.
    Input(usize),
    File(Box<Found>),
}

/// Returns when all the tasks have been added, and the job is closed.
pub async fn add_all(run: Arc<Run>, mut tasks: UnboundedReceiver<Task>) -> anyhow::Result<()> {
    let mut offset = 0;
    while let Some(first) = tasks.recv().await {
        let same_run = run.clone();
        let batch;
        (batch, tasks) =
            run_blocking(move || (Batch::gather(first, &mut tasks, &same_run), tasks)).await;
        offset += batch?.add_to_job(offset, &run).await?;
    }
    run.client.close_job(&run.job).await?;
    Ok(())
}

impl Batch {
    /// Takes the tasks that are ready behind the first. It blocks.
    fn gather(first: Task, tasks: &mut UnboundedReceiver<Task>, run: &Run) -> anyhow::Result<Self> {
        let mut batch = Self::default();
        batch.add(first, run)?;
        while !batch.is_full()
            && let Ok(task) = tasks.try_recv()
        {
            batch.add(task, run)?;
        }
        Ok(batch)
    }

    fn is_full(&self) -> bool {
        self.items.len() >= BATCH_TASKS
            || self.request_bytes >= BATCH_BYTES
            || self.uploads.len() + self.empty_folders.len() >= BATCH_UPLOADS
            || self.upload_bytes >= BATCH_UPLOAD_BYTES
    }

    fn add(&mut self, task: Task, run: &Run) -> anyhow::Result<()> {
        let mut entry = json!({"number": task.number});
        if let Some(slot) = task.slot {
            entry["slot"] = slot.into();
        }
        if let Some(folder) = &task.folder {
            entry["folder"] = json!(Text(folder.as_os_str().as_bytes().into()));
        }
        match task.input {
            Some(Input::Bytes(bytes)) if bytes.len() <= INLINE_INPUT_BYTES => {
                self.request_bytes += bytes.len();
                entry["stdin"] = json!(Content::Base64(Base64(bytes.to_vec())));
            }
            Some(input) => {
                self.add_upload(copy_input(input)?, Destination::Input(self.items.len()))
            }
            None => {}
        }
        let bytes_before_files = self.upload_bytes;
        if !task.sent_files.is_empty() {
            entry["send"] = json!(self.add_files(&task.sent_files, run)?);
        }
        if !task.returned_files.is_empty() {
            let names = task
                .returned_files
                .iter()
                .map(|file| name_of(file).map(Text));
            entry["return"] = json!(names.collect::<anyhow::Result<Vec<_>>>()?);
        }
        self.request_bytes += task.command.len();
        self.items.push(Text(task.command));
        self.tasks.push(entry);
        self.pending.push(PendingTask {
            number: task.number,
            returned_files: task.returned_files,
            sent_files: task.sent_files,
            sent_bytes: self.upload_bytes - bytes_before_files,
            shown: None,
        });
        Ok(())
    }

    /// Gives the names of those that can be sent. The task runs without the others, and the user is told.
    fn add_files(&mut self, files: &[SentFile], run: &Run) -> anyhow::Result<Vec<Text>> {
        let mut names = Vec::new();
        for file in files {
            let name = name_of(file)?;
            let mut left_out = LeftOut::default();
            let found = match tree::find(&name, &file.path, MAX_FILES_OF_ITEM, &mut left_out) {
                Ok(found) => found,
                Err(error) => {
                    run.warn(&format!("not sent: {error}"));
                    continue;
                }
            };
            left_out.report();
            for found in found {
                if found.metadata.is_dir() {
                    self.empty_folders.push(found);
                } else if found.metadata.is_file() {
                    let local = LocalFile::from_path(found.path.clone());
                    self.add_upload(
                        local.map_err(|error| tree::refuse(&found.path, error))?,
                        Destination::File(found.into()),
                    );
                } else {
                    return Err(tree::refuse(
                        &found.path,
                        "it is a pipe, a socket or a device",
                    ));
                }
            }
            names.push(Text(name));
        }
        Ok(names)
    }

    fn add_upload(&mut self, file: LocalFile, destination: Destination) {
        self.upload_bytes += file.bytes();
        self.uploads.push((file, destination));
    }

    /// Gives the number of its tasks.
    async fn add_to_job(mut self, offset: u64, run: &Run) -> anyhow::Result<u64> {
        let mut files = Map::new();
        for folder in &self.empty_folders {
            folder.add_to(&mut files, Value::Null);
        }
        let local_files: Vec<_> = self.uploads.iter().map(|(file, _)| file.clone()).collect();
        let mut ids = Vec::new();
        if !local_files.is_empty() {
            ids = run.transfers.upload(&local_files).await?;
        }
        for ((file, destination), upload_id) in self.uploads.into_iter().zip(ids) {
            match destination {
                Destination::Input(position) => {
                    let bytes = file.bytes();
                    self.tasks[position]["stdin"] = json!(Content::Upload { upload_id, bytes });
                }
                Destination::File(found) => found.add_upload_to(&mut files, Some(&upload_id)),
            }
        }
        let count = self.items.len() as u64;
        // A task may end before the reply to this request has come.
        run.pending().extend((offset..).zip(self.pending));
        let body =
            json!({"offset": offset, "items": self.items, "tasks": self.tasks, "files": files});
        run.client.add_items(&run.job, &body).await?;
        Ok(count)
    }
}

/// It blocks.
fn copy_input(input: Input) -> io::Result<LocalFile> {
    LocalFile::from_file(TemporaryFile::copy_of(input.reader())?)
}
