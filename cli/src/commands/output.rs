//! `paceline output`: a job's product, to a file or to standard output.

use std::{
    fs::File,
    io::{self, IsTerminal, Seek, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;
use paceline_client::Client;
use paceline_program::misuse;
use paceline_protocol::{JobId, JobStatus};

use super::{Format, download::Download, follow};
use crate::{
    connection::RETRY_PERIOD,
    print::{self, Progress},
};

/// The extensions of a file's name that choose a format.
const FORMATS: [&str; 6] = ["png", "csv", "jsonl", "json", "xlsx", "tar"];

#[derive(clap::Args)]
pub struct Output {
    /// The job's id
    id: JobId,
    /// Go on printing a command's output until its job ends
    #[arg(short, long)]
    follow: bool,
    #[command(flatten)]
    destination: Destination,
}

#[derive(Default, clap::Args)]
#[group(id = "destination")]
pub struct Destination {
    /// Write the job's product to this file, whose extension can choose the format
    #[arg(short, long, global = true, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// png; csv or jsonl; xlsx or json; stdout, tar or failures: as the task type offers
    #[arg(long, global = true)]
    pub format: Option<String>,
    /// Which of a walk's or a complexity job's tables to give, such as errors
    #[arg(long, global = true)]
    pub table: Option<String>,
    /// Put the files that a command wrote to $PACELINE_OUTPUT_DIR in this folder
    #[arg(long, global = true, value_name = "DIR")]
    pub output_dir: Option<PathBuf>,
}

impl Output {
    pub async fn run(self, client: &Client, _: Format) -> anyhow::Result<()> {
        let (status, client) = (
            client.job_status(&self.id, 0.0).await?,
            &client.retrying_for(RETRY_PERIOD),
        );
        self.destination.check()?;
        self.destination
            .save(client, &self.id, self.follow, &Progress::new(true))
            .await?;
        let status = if self.follow {
            client.job_status(&self.id, 0.0).await?
        } else {
            status
        };
        let files = returned_files(&status);
        match &self.destination.output_dir {
            Some(folder) => extract(client, &self.id, folder).await?,
            None if files > 0
                && self.destination.format.is_none()
                && self.destination.is_stdout() =>
            {
                print::note("the job also returned files; add --output-dir DIR to get them");
            }
            None => {}
        }
        if !status.job.status.has_ended() {
            print::note(format_args!(
                "the job is {}, so this is only its output so far",
                status.job.status
            ));
        } else if self.follow {
            print::failures(&status.result);
            follow::verdict(&status.job)?;
        }
        Ok(())
    }
}

impl Destination {
    pub fn is_stdout(&self) -> bool {
        self.output.as_deref().is_none_or(|path| path == "-")
    }

    /// Whether, of a command, this means what it prints however the job ends. `x.tar` may mean its files.
    pub fn can_stream(&self) -> bool {
        match &self.format {
            Some(format) => format == "stdout",
            None => self.named_format().is_none_or(|named| named != "tar"),
        }
    }

    /// Finds out before the job runs, and not after, that its product cannot be saved.
    pub fn check(&self) -> anyhow::Result<()> {
        if let Some(folder) = &self.output_dir {
            let nearest = folder
                .ancestors()
                .find(|path| path.exists())
                .unwrap_or(".".as_ref());
            tempfile::tempfile_in(nearest).map_err(|error| {
                misuse(format!(
                    "cannot write in {}: {}",
                    folder.display(),
                    error.kind()
                ))
            })?;
        }
        let Some(path) = self.output.as_ref().filter(|_| !self.is_stdout()) else {
            return Ok(());
        };
        let refuse = |cause: String| misuse(format!("cannot write {}: {cause}", path.display()));
        match path.metadata() {
            Ok(found) if found.is_dir() => Err(refuse("it is a folder".into())),
            Ok(_) => Ok(()),
            Err(_) => tempfile::tempfile_in(folder_of(path))
                .map(drop)
                .map_err(|error| refuse(error.kind().to_string())),
        }
    }

    /// Finds out, as soon as the job exists and its output is empty, whether it has the product that is asked for.
    pub async fn check_choice(&self, client: &Client, job: &JobId) -> anyhow::Result<()> {
        let format = self.format_for(&client.job_status(job, 0.0).await?);
        Ok(client
            .output(job, &self.query(format.as_deref(), false))
            .await
            .map(drop)?)
    }

    /// The format that the flag or the file's name asks for.
    pub fn named_format(&self) -> Option<String> {
        let extension = self
            .output
            .as_ref()
            .and_then(|path| path.extension()?.to_str())
            .map(str::to_lowercase);
        self.format
            .clone()
            .or(extension.filter(|it| FORMATS.contains(&it.as_str())))
    }

    fn format_for(&self, status: &JobStatus) -> Option<String> {
        // A command's output is whatever it printed, in any kind of file.
        let fits = |named: &String| {
            status.job.task_type != "command" || (named == "tar" && returned_files(status) > 0)
        };
        self.format.clone().or(self.named_format().filter(fits))
    }

    fn query<'a>(&'a self, format: Option<&'a str>, follow: bool) -> Vec<(&'a str, &'a str)> {
        let query = [
            ("format", format),
            ("table", self.table.as_deref()),
            ("follow", follow.then_some("true")),
        ];
        query
            .into_iter()
            .filter_map(|(name, value)| Some((name, value?)))
            .collect()
    }

    pub async fn save(
        &self,
        client: &Client,
        job: &JobId,
        follow: bool,
        progress: &Progress,
    ) -> anyhow::Result<()> {
        let mut status = client.job_status(job, 0.0).await?;
        let is_command = status.job.task_type == "command";
        if follow && !(is_command && self.can_stream()) {
            status = follow::job(client, job, progress, |_| Ok(())).await?;
        }
        let format = self.format_for(&status);
        let resumes = is_command && format.as_deref().is_none_or(|it| it == "stdout");
        let download = Download {
            client,
            job,
            query: self.query(format.as_deref(), follow && resumes),
            resumes,
        };
        match self.output.as_ref().filter(|_| !self.is_stdout()) {
            Some(path) => {
                // The file is touched only once there is something to put in it.
                let mut file = None;
                let write = |bytes: &[u8], _| match &mut file {
                    Some(file) => File::write_all(file, bytes),
                    None => file.insert(File::create(path)?).write_all(bytes),
                };
                download
                    .run(write)
                    .await
                    .with_context(|| format!("cannot save {}", path.display()))
            }
            None => {
                let write = |bytes: &[u8], is_binary| {
                    if is_binary && io::stdout().is_terminal() {
                        return Err(io::Error::other(
                            "this output is not text; save it with -o FILE",
                        ));
                    }
                    let mut out = io::stdout().lock();
                    progress.beside(|| out.write_all(bytes).and_then(|()| out.flush()))
                };
                download.run(write).await
            }
        }
    }
}

/// Unpacks the files that a command job returned. No name in the archive can lead out of the folder.
pub async fn extract(client: &Client, job: &JobId, folder: &Path) -> anyhow::Result<()> {
    let unpack = async {
        std::fs::create_dir_all(folder)?;
        let mut archive = tempfile::tempfile_in(folder)?;
        let download = Download {
            client,
            job,
            query: vec![("format", "tar")],
            resumes: false,
        };
        download.run(|bytes, _| archive.write_all(bytes)).await?;
        archive.rewind()?;
        anyhow::Ok(tar::Archive::new(archive).unpack(folder)?)
    };
    unpack
        .await
        .with_context(|| format!("cannot put the returned files in {}", folder.display()))
}

pub fn returned_files(status: &JobStatus) -> u64 {
    [&status.result, &status.partial_result]
        .iter()
        .find_map(|it| it["returned_files"].as_u64())
        .unwrap_or(0)
}

fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| *folder != "")
        .unwrap_or(".".as_ref())
}
