//! Reads a command job's standard output part by part, so that large parts can come straight from a bucket.

use bytes::Bytes;
use futures_util::future::BoxFuture;
use paceline_protocol::{Base64, UploadId};
use serde::Deserialize;

use super::{file_download::FileDownload, transfers::Transfers};
use crate::{
    error::{Error, Result},
    lines::Lines,
};

pub struct StdoutDownload {
    /// The job's output with `format=parts`.
    pub parts: Lines,
    transfers: Transfers,
    /// The part that is being read, if it is an upload.
    upload: Option<FileDownload>,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Part {
    Base64(Base64),
    Upload { upload_id: UploadId },
}

impl StdoutDownload {
    pub fn new(parts: Lines, transfers: Transfers) -> Self {
        Self {
            parts,
            transfers,
            upload: None,
        }
    }

    /// The next bytes. `None` means that all have come.
    pub fn next_bytes(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>> {
        Box::pin(async {
            loop {
                if let Some(upload) = &mut self.upload
                    && let Some(bytes) = upload.next_bytes().await?
                {
                    return Ok(Some(bytes));
                }
                self.upload = None;
                let Some(line) = self.parts.next_line().await? else {
                    return Ok(None);
                };
                let part = serde_json::from_slice(&line).map_err(|error| {
                    Error::Unexpected(format!("cannot read a part of the output: {error}"))
                })?;
                match part {
                    Part::Base64(Base64(bytes)) => return Ok(Some(bytes.into())),
                    Part::Upload { upload_id } => {
                        self.upload = Some(self.transfers.download(&upload_id).await?);
                    }
                }
            }
        })
    }
}
