//! Fetches a job's product, and resumes after a broken connection where that is possible.

use std::{
    io::{self, Seek, Write},
    path::Path,
    time::Duration,
};

use anyhow::Context;
use paceline_client::{Client, Error, Response};
use paceline_protocol::{JobId, JobStatus};

const RESUME_DELAY: Duration = Duration::from_millis(200);
/// The starts of the content types that must not be written to a terminal.
const BINARY_TYPES: [&str; 3] = ["image/", "application/vnd", "application/x-tar"];

pub struct Download<'a> {
    pub client: &'a Client,
    pub job: &'a JobId,
    /// The parameters of the output route, which choose the product.
    pub query: Vec<(&'a str, &'a str)>,
    /// Whether the product can be asked for again from an offset.
    pub can_resume: bool,
}

impl Download<'_> {
    /// Passes each piece to `write`, with whether the product is binary. It is called at least once.
    pub async fn run(
        self,
        mut write: impl FnMut(&[u8], bool) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let mut received = 0;
        loop {
            let mut reply = self.request(received).await?;
            let is_binary = is_binary(&reply);
            write(&[], is_binary)?;
            let error = loop {
                match reply.chunk().await {
                    Ok(None) => return Ok(()),
                    Ok(Some(bytes)) => {
                        received += bytes.len();
                        write(&bytes, is_binary)?;
                    }
                    Err(error) => break error,
                }
            };
            if !self.can_resume {
                return Err(Error::transport("the scheduler", &error).into());
            }
            tokio::time::sleep(RESUME_DELAY).await;
        }
    }

    async fn request(&self, offset: usize) -> Result<Response, Error> {
        let offset = offset.to_string();
        let mut query = self.query.clone();
        if self.can_resume {
            query.push(("offset", &offset));
        }
        self.client.output(self.job, &query).await
    }
}

fn is_binary(reply: &Response) -> bool {
    let Some(content_type) = reply.headers().get("content-type") else {
        return false;
    };
    let content_type = content_type.to_str().unwrap_or_default();
    BINARY_TYPES
        .iter()
        .any(|start| content_type.starts_with(start))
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
    job: &JobId,
    folder: &Path,
) -> anyhow::Result<()> {
    let unpack = async {
        std::fs::create_dir_all(folder)?;
        let mut archive = tempfile::tempfile_in(folder)?;
        let download = Download {
            client,
            job,
            query: vec![("format", "tar")],
            can_resume: false,
        };
        download.run(|bytes, _| archive.write_all(bytes)).await?;
        archive.rewind()?;
        anyhow::Ok(tar::Archive::new(archive).unpack(folder)?)
    };
    unpack
        .await
        .with_context(|| format!("cannot put the returned files in {}", folder.display()))
}
