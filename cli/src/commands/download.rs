//! Writes a job's product to a file or to standard output, and unpacks the files that it returned.

use std::{
    io::{self, IsTerminal, Seek, Write},
    path::Path,
};

use anyhow::{Context, bail};
use paceline_client::{Client, Download};
use paceline_protocol::JobStatus;

use super::whole_file::WholeFile;
use crate::print::Progress;

/// The starts of the content types that must not be written to a terminal.
const BINARY_TYPES: [&str; 3] = ["image/", "application/vnd", "application/x-tar"];

/// The product that the query chooses. If the job had ended, nothing less than its whole product will do.
pub fn product(client: &Client, status: &JobStatus, query: &[(&str, &str)]) -> Download {
    let mut download = client.download_output(&status.job.job_id, query);
    if status.job.status.has_ended() {
        download.require_ended_job();
    }
    download
}

pub async fn write_to_file(mut download: Download, path: &Path) -> anyhow::Result<()> {
    let save = async {
        download.open().await?;
        let mut file = WholeFile::create(path)?;
        copy(download, &mut file).await?;
        anyhow::Ok(file.finish()?)
    };
    save.await
        .with_context(|| format!("cannot save {}", path.display()))
}

pub async fn write_to_stdout(mut download: Download, progress: &Progress) -> anyhow::Result<()> {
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

async fn copy(mut download: Download, to: &mut impl Write) -> anyhow::Result<()> {
    while let Some(bytes) = download.next().await? {
        to.write_all(&bytes)?;
    }
    Ok(())
}

/// How many files a command job's items have returned so far.
pub fn returned_file_count(status: &JobStatus) -> u64 {
    let in_result = status.result["returned_files"].as_u64();
    let so_far = status.partial_result["returned_files"].as_u64();
    in_result.or(so_far).unwrap_or(0)
}

/// Unpacks the files that a command job returned. No name in the archive can lead out of the folder.
pub async fn unpack_returned_files(
    client: &Client,
    status: &JobStatus,
    folder: &Path,
) -> anyhow::Result<()> {
    let unpack = async {
        std::fs::create_dir_all(folder)?;
        let mut archive = tempfile::tempfile_in(folder)?;
        copy(product(client, status, &[("format", "tar")]), &mut archive).await?;
        archive.rewind()?;
        anyhow::Ok(tar::Archive::new(archive).unpack(folder)?)
    };
    unpack
        .await
        .with_context(|| format!("cannot put the returned files in {}", folder.display()))
}
