//! Writes a job's product to a file or to standard output.

use std::{
    io::{self, IsTerminal, Write},
    path::Path,
};

use anyhow::{Context, bail};
use bytes::Bytes;
use paceline_client::{Client, Download, Lines, StdoutDownload};
use paceline_protocol::JobStatus;

use crate::whole_file::WholeFile;
use crate::{connection, print::Progress};

/// The starts of the content types that must not be written to a terminal.
const BINARY_TYPES: [&str; 3] = ["image/", "application/vnd", "application/x-tar"];

pub enum Product {
    Whole(Box<Download>),
    /// A command's standard output.
    InParts(Box<StdoutDownload>),
}

impl Product {
    /// The product that the query chooses. If the job had ended, nothing less than its whole product will do.
    pub fn new(client: &Client, status: &JobStatus, query: &[(&str, &str)]) -> Self {
        Self::Whole(Box::new(download(client, status, query)))
    }

    /// As [`Product::new`], for a command's standard output. The query names no format.
    pub fn stdout(client: &Client, status: &JobStatus, query: &[(&str, &str)]) -> Self {
        let whole = download(client, status, query);
        let query = [query, &[("format", "parts")]].concat();
        let parts = Lines::new(download(client, status, &query));
        let transfers = connection::transfers(client, Some(&status.job.job_id));
        Self::InParts(Box::new(StdoutDownload::new(parts, whole, transfers)))
    }

    /// Sends the first request, and gives the type of the content.
    async fn open(&mut self) -> paceline_client::Result<&str> {
        match self {
            Self::Whole(download) => download.open().await,
            Self::InParts(download) => download
                .parts
                .open()
                .await
                .map(|()| "application/octet-stream"),
        }
    }

    async fn next(&mut self) -> paceline_client::Result<Option<Bytes>> {
        match self {
            Self::Whole(download) => download.next().await,
            Self::InParts(download) => download.next_bytes().await,
        }
    }
}

fn download(client: &Client, status: &JobStatus, query: &[(&str, &str)]) -> Download {
    let mut download = client.download_output(&status.job.job_id, query);
    if status.job.status.has_ended() {
        download.require_ended_job();
    }
    download
}

pub async fn write_to_file(mut download: Product, path: &Path) -> anyhow::Result<()> {
    let save = async {
        download.open().await?;
        let mut file = WholeFile::create(path)?;
        copy(download, &mut file).await?;
        anyhow::Ok(file.finish()?)
    };
    save.await
        .with_context(|| format!("cannot save {}", path.display()))
}

pub async fn write_to_stdout(mut download: Product, progress: &Progress) -> anyhow::Result<()> {
    let content_type = download.open().await?;
    let is_binary = BINARY_TYPES.iter().any(|it| content_type.starts_with(it));
    if is_binary && io::stdout().is_terminal() {
        bail!("this output is not text; save it with -o FILE");
    }
    while let Some(bytes) = download
        .next()
        .await
        .context("the output is not complete")?
    {
        progress.suspend(|| {
            let mut stdout = io::stdout().lock();
            stdout.write_all(&bytes)?;
            stdout.flush()
        })?;
    }
    Ok(())
}

async fn copy(mut download: Product, to: &mut impl Write) -> anyhow::Result<()> {
    while let Some(bytes) = download.next().await? {
        to.write_all(&bytes)?;
    }
    Ok(())
}
