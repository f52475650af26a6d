//! Fetches a job's product, and goes on after a break where that is possible.

use std::io;

use paceline_client::{Client, Error};
use paceline_protocol::JobId;

pub struct Download<'a> {
    pub client: &'a Client,
    pub job: &'a JobId,
    pub query: Vec<(&'a str, &'a str)>,
    /// Whether the product can be asked for again from an offset.
    pub resumes: bool,
}

impl Download<'_> {
    /// `write` also learns whether the product is binary. It is called at least once.
    pub async fn run(
        self,
        mut write: impl FnMut(&[u8], bool) -> io::Result<()>,
    ) -> anyhow::Result<()> {
        let mut received = 0;
        loop {
            let offset = received.to_string();
            let query = [
                &self.query[..],
                &[("offset", offset.as_str())][..usize::from(self.resumes)],
            ]
            .concat();
            let mut reply = self.client.output(self.job, &query).await?;
            let kind = reply
                .headers()
                .get("content-type")
                .and_then(|kind| kind.to_str().ok())
                .unwrap_or_default();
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
