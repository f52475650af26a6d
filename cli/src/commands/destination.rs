//! The flags that choose a job's product and say where it goes.

use std::path::{Path, PathBuf};

use paceline_client::Client;
use paceline_program::misuse;
use paceline_protocol::{Code, JobId, JobStatus};

use super::{
    download::{Product, write_to_file, write_to_stdout},
    follow,
};
use crate::{
    print::Progress,
    returned::{Collector, result_so_far},
};

/// The extensions of a file's name that choose a format.
const FORMATS: [&str; 7] = ["png", "csv", "jsonl", "json", "xlsx", "ncdu", "tar"];

#[derive(Default, PartialEq, clap::Args)]
#[group(id = "destination")]
pub struct Destination {
    /// Write the job's product to this file, whose extension can choose the format
    #[arg(short, long, global = true, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// png; csv or jsonl; xlsx, json or ncdu; stdout, tar or failures: as the task type offers
    #[arg(long, global = true)]
    pub format: Option<String>,
    /// Which of a walk's or a complexity job's tables to give, such as errors or directories
    #[arg(long, global = true)]
    pub table: Option<String>,
    /// Put the files that a command returns in this folder [default: this one, for `run --transfer`]
    #[arg(long, global = true, value_name = "DIR")]
    pub output_dir: Option<PathBuf>,
    /// Let a returned file replace one that has its name [default: keep both]
    #[arg(long, global = true)]
    pub overwrite: bool,
}

impl Destination {
    /// The file that the product goes to, or `None` for standard output.
    pub fn file(&self) -> Option<&Path> {
        self.output.as_deref().filter(|path| *path != "-")
    }

    /// The format that `--format` or the file's extension asks for.
    pub fn named_format(&self) -> Option<String> {
        if self.format.is_some() {
            return self.format.clone();
        }
        let extension = self.output.as_ref()?.extension()?.to_str()?.to_lowercase();
        FORMATS.contains(&extension.as_str()).then_some(extension)
    }

    /// Whether a command job's product is known to be its standard output, which can be written as it comes.
    /// For a name such as `x.tar`, that depends on whether the job returns files.
    pub fn can_stream(&self) -> bool {
        match &self.format {
            Some(format) => format == "stdout",
            None => self.named_format().is_none_or(|named| named != "tar"),
        }
    }

    /// Finds out before the job runs whether its product could be saved.
    pub fn check_writable(&self) -> anyhow::Result<()> {
        if let Some(folder) = &self.output_dir {
            check_folder(folder)?;
        }
        if let Some(file) = self.file() {
            check_file(file)?;
        }
        Ok(())
    }

    /// Asks for the product of a job that has just been created, so that a wrong format is refused early.
    pub async fn check_format(&self, client: &Client, job: &JobId) -> anyhow::Result<()> {
        let status = client.job_status(job, 0.0).await?;
        let format = self.format_for(&status);
        match client.output(job, &self.query(format.as_deref())).await {
            // The format is right, but only a job that has ended can give it.
            Err(error) if error.code() == Some(Code::Conflict) => Ok(()),
            reply => Ok(reply.map(drop)?),
        }
    }

    /// What brings the job's returned files into this folder.
    pub fn collector(
        &self,
        client: &Client,
        job: &JobId,
        folder: &Path,
        progress: &Progress,
    ) -> Collector {
        Collector::new(
            client,
            job,
            folder.into(),
            self.overwrite,
            progress.received.clone(),
        )
    }

    /// Writes the product as it is at this moment, which is no earlier than `status`.
    pub async fn save(&self, client: &Client, status: &JobStatus) -> anyhow::Result<()> {
        self.download(client, status, false, &Progress::hidden())
            .await
    }

    /// Writes the whole product: a command's output as it comes, and anything else once the job has ended.
    pub async fn save_until_end(
        &self,
        client: &Client,
        job: &JobId,
        progress: &Progress,
    ) -> anyhow::Result<()> {
        let mut status = client.job_status(job, 0.0).await?;
        if !(is_command(&status) && self.can_stream()) {
            status = follow::job(client, &status.job, progress).await?;
        }
        self.download(client, &status, true, progress).await
    }

    async fn download(
        &self,
        client: &Client,
        status: &JobStatus,
        follow: bool,
        progress: &Progress,
    ) -> anyhow::Result<()> {
        let format = self.format_for(status);
        let format = format.as_deref();
        let is_command_stdout = is_command(status) && matches!(format, None | Some("stdout"));
        let download = if is_command_stdout {
            let mut query = self.query(None);
            query.extend(follow.then_some(("follow", "true")));
            Product::stdout(client, status, &query)
        } else {
            Product::new(client, status, &self.query(format))
        };
        match self.file() {
            Some(path) => write_to_file(download, path).await,
            None => write_to_stdout(download, progress).await,
        }
    }

    /// The format to ask the scheduler for. `None` is the task type's default.
    fn format_for(&self, status: &JobStatus) -> Option<String> {
        let named = self.named_format()?;
        if self.format.is_some() || !is_command(status) {
            return Some(named);
        }
        // A command may print any kind of file, so an extension counts only if it can mean the returned files.
        // Those that were written beside its inputs may be scratch, so what it has printed comes before them.
        let result = result_so_far(status);
        let count = |field: &str| result[field].as_u64().unwrap_or(0);
        let has_printed = count("output_bytes") > 0;
        let scratch_files = if has_printed { count("new_files") } else { 0 };
        let means_returned_files = named == "tar" && count("returned_files") > scratch_files;
        means_returned_files.then_some(named)
    }

    fn query<'a>(&'a self, format: Option<&'a str>) -> Vec<(&'a str, &'a str)> {
        let mut query = Vec::new();
        if let Some(format) = format {
            query.push(("format", format));
        }
        if let Some(table) = &self.table {
            query.push(("table", table));
        }
        query
    }
}

fn is_command(status: &JobStatus) -> bool {
    status.job.task_type == "command"
}

/// The folder need not exist yet, if it can be created.
fn check_folder(folder: &Path) -> anyhow::Result<()> {
    let nearest_existing = folder.ancestors().find(|path| path.exists());
    match tempfile::tempfile_in(nearest_existing.unwrap_or(Path::new("."))) {
        Ok(_) => Ok(()),
        Err(error) => Err(misuse(format!(
            "cannot write in {}: {}",
            folder.display(),
            error.kind()
        ))),
    }
}

fn check_file(path: &Path) -> anyhow::Result<()> {
    let refuse = |cause: &str| misuse(format!("cannot write {}: {cause}", path.display()));
    if path.is_dir() {
        return Err(refuse("it is a folder"));
    }
    if path.exists() {
        return Ok(());
    }
    let folder = path.parent().filter(|folder| *folder != "");
    match tempfile::tempfile_in(folder.unwrap_or(Path::new("."))) {
        Ok(_) => Ok(()),
        Err(error) => Err(refuse(&error.kind().to_string())),
    }
}
