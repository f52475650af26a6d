//! `paceline output`: a job's product, to a file or to standard output.

use std::{
    fs::File,
    io::{self, IsTerminal, Seek, Write},
    path::{Path, PathBuf},
};

use anyhow::Context;
use paceline_client::{Client, Error};
use paceline_protocol::JobId;

use super::Format;
use crate::{
    connection::PATIENCE,
    misuse,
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

#[derive(clap::Args)]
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
    table: Option<String>,
    /// Put the files that a command wrote to $PACELINE_OUTPUT_DIR in this folder
    #[arg(long, global = true, value_name = "DIR")]
    pub output_dir: Option<PathBuf>,
}

impl Output {
    pub async fn run(self, client: &Client, _: Format) -> anyhow::Result<()> {
        let (status, client) = (client.job_status(&self.id, 0.0).await?, &client.with_patience(PATIENCE));
        self.destination.check()?;
        self.destination.save(client, &self.id, self.follow, &Progress::new(true)).await?;
        let status = if self.follow { client.job_status(&self.id, 0.0).await? } else { status };
        let files =
            [&status.result, &status.partial_result].iter().find_map(|it| it["returned_files"].as_u64());
        match &self.destination.output_dir {
            Some(folder) => extract(client, &self.id, folder).await?,
            None if files > Some(0) && self.destination.format.is_none() && self.destination.is_stdout() => {
                print::note("the job also returned files; add --output-dir DIR to get them");
            }
            None => {}
        }
        if !status.job.status.has_ended() {
            print::note(format_args!("the job is {}, so this is only its output so far", status.job.status));
        }
        Ok(())
    }
}

impl Destination {
    pub fn is_stdout(&self) -> bool {
        self.output.as_deref().is_none_or(|path| path == "-")
    }

    /// Finds out before the job runs, and not after, that its product cannot be saved.
    pub fn check(&self) -> anyhow::Result<()> {
        let Some(path) = self.output.as_ref().filter(|_| !self.is_stdout()) else { return Ok(()) };
        let refuse = |cause: String| misuse(format!("cannot write {}: {cause}", path.display()));
        match path.metadata() {
            Ok(found) if found.is_dir() => Err(refuse("it is a folder".into())),
            Ok(_) => Ok(()),
            Err(_) => tempfile::tempfile_in(folder_of(path))
                .map(drop)
                .map_err(|error| refuse(error.kind().to_string())),
        }
    }

    pub async fn save(
        &self,
        client: &Client,
        job: &JobId,
        follow: bool,
        progress: &Progress,
    ) -> anyhow::Result<()> {
        let is_command = client.job_status(job, 0.0).await?.job.task_type == "command";
        let extension =
            self.output.as_ref().and_then(|path| path.extension()?.to_str()).map(str::to_lowercase);
        // A command's output is whatever it printed, in any kind of file.
        let named =
            extension.filter(|it| if is_command { it == "tar" } else { FORMATS.contains(&it.as_str()) });
        let format = self.format.clone().or(named);
        let resumes = is_command && format.as_deref().is_none_or(|format| format == "stdout");
        let query = [
            ("format", format.as_deref()),
            ("table", self.table.as_deref()),
            ("follow", (follow && resumes).then_some("true")),
        ];
        let download = Download {
            client,
            job,
            query: query.iter().filter_map(|&(name, value)| Some((name, value?))).collect(),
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
                download.run(write).await.with_context(|| format!("cannot save {}", path.display()))
            }
            None => {
                let write = |bytes: &[u8], is_binary| {
                    if is_binary && io::stdout().is_terminal() {
                        return Err(io::Error::other("this output is not text; save it with -o FILE"));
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
        let download = Download { client, job, query: vec![("format", "tar")], resumes: false };
        download.run(|bytes, _| archive.write_all(bytes)).await?;
        archive.rewind()?;
        anyhow::Ok(tar::Archive::new(archive).unpack(folder)?)
    };
    unpack.await.with_context(|| format!("cannot put the returned files in {}", folder.display()))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != "").unwrap_or(".".as_ref())
}

struct Download<'a> {
    client: &'a Client,
    job: &'a JobId,
    query: Vec<(&'a str, &'a str)>,
    /// Whether the product can be asked for again from an offset.
    resumes: bool,
}

impl Download<'_> {
    /// `write` also learns whether the product is binary. It is called at least once.
    async fn run(self, mut write: impl FnMut(&[u8], bool) -> io::Result<()>) -> anyhow::Result<()> {
        let mut received = 0;
        loop {
            let offset = received.to_string();
            let query =
                [&self.query[..], &[("offset", offset.as_str())][..usize::from(self.resumes)]].concat();
            let mut reply = self.client.output(self.job, &query).await?;
            let kind =
                reply.headers().get("content-type").and_then(|kind| kind.to_str().ok()).unwrap_or_default();
            let is_binary = ["image/", "application/vnd", "application/x-tar"]
                .iter()
                .any(|start| kind.starts_with(start));
            write(&[], is_binary)?;
            loop {
                match reply.chunk().await {
                    Ok(None) => return Ok(()),
                    Ok(Some(bytes)) => {
                        received += bytes.len();
                        write(&bytes, is_binary)?;
                    }
                    Err(_) if self.resumes => {
                        break tokio::time::sleep(std::time::Duration::from_millis(200)).await;
                    }
                    Err(error) => return Err(Error::transport("the scheduler", &error).into()),
                }
            }
        }
    }
}
