//! Saves the files that a task was told to bring back. As with GNU parallel, they replace those that are there.

use std::{
    ffi::OsStr,
    fs::{self, Permissions},
    io::{self, Read, Write},
    os::unix::{ffi::OsStrExt, fs::PermissionsExt},
    path::{Path, PathBuf},
    vec,
};

use anyhow::Context;
use paceline_command::{Execution, ReturnedFile};
use paceline_protocol::Text;
use paceline_usercode::files::check_name;

use super::{
    job::name_of,
    pending::{PendingTask, Run},
};
use crate::whole_file::WholeFile;

/// What is left of the files of one chunk's tasks.
pub struct ReturnedFiles {
    pub files: vec::IntoIter<ReturnedFile>,
    pub folders: vec::IntoIter<Text>,
    /// The contents of the small files, one after another.
    pub packed: Box<dyn Read + Send>,
}

impl ReturnedFiles {
    /// Saves those of the next task, and gives their size.
    pub async fn save_next(
        &mut self,
        run: &Run,
        task: &PendingTask,
        execution: &Execution,
    ) -> anyhow::Result<u64> {
        let files: Vec<_> = self.files.by_ref().take(execution.files).collect();
        let folders: Vec<_> = self.folders.by_ref().take(execution.folders).collect();
        let mut saved = Vec::new();
        let mut saved_bytes = 0;
        for file in &files {
            let Some(path) = destination(task, &file.name)? else {
                run.warn(&format!("files in $PACELINE_OUTPUT_DIR stay in the job: paceline output {} --output-dir DIR", run.job));
                let packed_bytes = if file.upload_id.is_none() {
                    file.bytes
                } else {
                    0
                };
                io::copy(
                    &mut self.packed.by_ref().take(packed_bytes),
                    &mut io::sink(),
                )?;
                continue;
            };
            let written = self.save(run, file, &path).await;
            written.with_context(|| format!("cannot save {}", path.display()))?;
            saved_bytes += file.bytes;
            saved.push(path);
        }
        for folder in &folders {
            if let Some(path) = destination(task, folder)? {
                fs::create_dir_all(&path)
                    .with_context(|| format!("cannot make {}", path.display()))?;
                saved.push(path);
            }
        }
        for wanted in &task.returned_files {
            let has_come = saved.iter().any(|path| path.starts_with(&wanted.path));
            if !has_come && !task.sent_files.contains(wanted) {
                run.warn(&format!(
                    "task {} made no {} to return",
                    task.number,
                    wanted.name.display()
                ));
            }
        }
        Ok(saved_bytes)
    }

    async fn save(&mut self, run: &Run, file: &ReturnedFile, path: &Path) -> anyhow::Result<()> {
        fs::create_dir_all(path.parent().unwrap_or(path))?;
        let mut target = WholeFile::create(path)?;
        if let Some(upload_id) = &file.upload_id {
            let mut download = run.transfers.download(upload_id).await?;
            while let Some(bytes) = download.next_bytes().await? {
                target.write_all(&bytes)?;
            }
        } else {
            io::copy(&mut self.packed.by_ref().take(file.bytes), &mut target)?;
        }
        target.finish()?;
        if file.executable {
            let mode = fs::metadata(path)?.permissions().mode();
            // Whoever may read it may run it.
            fs::set_permissions(path, Permissions::from_mode(mode | (mode & 0o444) >> 2))?;
        }
        Ok(())
    }
}

/// Where a returned name goes on this machine, if the task asked for it or for a folder that holds it.
fn destination(task: &PendingTask, Text(name): &Text) -> anyhow::Result<Option<PathBuf>> {
    check_name(name).map_err(anyhow::Error::msg)?;
    for wanted in &task.returned_files {
        match name.strip_prefix(&name_of(wanted)?[..]) {
            Some([]) => return Ok(Some(wanted.path.clone())),
            Some([b'/', inside @ ..]) => {
                return Ok(Some(wanted.path.join(OsStr::from_bytes(inside))));
            }
            _ => {}
        }
    }
    Ok(None)
}
