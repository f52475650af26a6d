//! A download whose content is lines.

use bytes::{Bytes, BytesMut};
use futures_util::future::BoxFuture;

use crate::{
    download::Download,
    error::{Error, Result},
};

pub struct Lines {
    download: Download,
    unread: BytesMut,
    /// How much of `unread` is known to have no line end.
    searched: usize,
}

impl Lines {
    pub fn new(download: Download) -> Self {
        Self {
            download,
            unread: BytesMut::new(),
            searched: 0,
        }
    }

    pub(crate) fn download(&self) -> &Download {
        &self.download
    }

    /// Starts again at the first line.
    pub fn rewind(&mut self) {
        self.download.rewind();
        self.unread.clear();
        self.searched = 0;
    }

    /// Sends the first request.
    pub async fn open(&mut self) -> Result<()> {
        self.download.open().await.map(drop)
    }

    /// The next line, with its end. `None` means that all have come.
    pub fn next_line(&mut self) -> BoxFuture<'_, Result<Option<Bytes>>> {
        Box::pin(async {
            loop {
                let new = &self.unread[self.searched..];
                if let Some(end) = new.iter().position(|&byte| byte == b'\n') {
                    let length = std::mem::take(&mut self.searched) + end + 1;
                    return Ok(Some(self.unread.split_to(length).freeze()));
                }
                self.searched = self.unread.len();
                match self.download.next().await? {
                    Some(bytes) => self.unread.extend_from_slice(&bytes),
                    None if self.unread.is_empty() => return Ok(None),
                    None => return Err(Error::Unexpected("a list ends within a line".into())),
                }
            }
        })
    }
}
