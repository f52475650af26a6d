//! Reads a command job's standard output part by part, so that large parts can come straight from a bucket.

use bytes::Bytes;
use futures_util::future::BoxFuture;
use paceline_protocol::{Base64, Position, UploadId};
use serde::Deserialize;

use super::{file_download::FileDownload, transfers::Transfers};
use crate::{
    download::Download,
    error::{Error, Result},
    lines::Lines,
};

pub struct StdoutDownload {
    /// The job's output with `format=parts`.
    pub parts: Lines,
    transfers: Transfers,
    /// The part that is being read, if it is an upload.
    upload: Option<FileDownload>,
    whole: Download,
    /// Whether the parts have changed, so that the rest comes from `whole`.
    reads_whole: bool,
    given_bytes: u64,
    checksum: crc32fast::Hasher,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Part {
    Base64(Base64),
    Upload { upload_id: UploadId },
}

impl StdoutDownload {
    /// `whole` is the same output with `format=stdout`. It is opened only if it is needed.
    pub fn new(parts: Lines, whole: Download, transfers: Transfers) -> Self {
        Self {
            parts,
            transfers,
            upload: None,
            whole,
            reads_whole: false,
            given_bytes: 0,
            checksum: crc32fast::Hasher::new(),
        }
    }

    /// The next bytes. `None` means that all have come.
    pub fn next_bytes(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>> {
        Box::pin(async {
            if self.reads_whole {
                return self.whole.next().await;
            }
            match self.next_of_parts().await {
                Ok(Some(bytes)) => {
                    self.given_bytes += bytes.len() as u64;
                    self.checksum.update(&bytes);
                    Ok(Some(bytes))
                }
                // The items may have printed the same, in other parts. The scheduler checks whether they have.
                Err(error) if error.may_follow_restore() => {
                    let position = Position {
                        bytes: self.given_bytes,
                        checksum: self.checksum.clone().finalize(),
                    };
                    self.whole.take_over(self.parts.download(), position);
                    self.reads_whole = true;
                    self.whole.next().await
                }
                ended => ended,
            }
        })
    }

    async fn next_of_parts(&mut self) -> Result<Option<Bytes>> {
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
    }
}
