//! `paceline submit`: a job from flags, or a job or a pipeline from a file.

use paceline_client::Client;
use paceline_program::misuse;
use paceline_protocol::JobId;
use serde::Serialize;

use super::{create, wait::WaitArgs};
use crate::{
    job_flags::{Body, Work},
    print::{self, Format},
};

#[derive(clap::Args)]
pub struct SubmitArgs {
    /// Wait for it to end, as `paceline wait` does
    #[arg(long, global = true)]
    wait: bool,
    #[command(flatten)]
    work: Work,
}

impl SubmitArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        match self.work.body(client).await? {
            Some(Body::Job(body)) => {
                let created = create::job(client, body).await?;
                self.report(client, format, created.job_id.clone(), created)
                    .await
            }
            Some(Body::Pipeline(body)) => {
                let created = create::pipeline(client, body).await?;
                let id = created.pipeline_id.as_str().parse()?;
                self.report(client, format, id, created).await
            }
            None => Err(misuse(
                "name a file or a task type, as in `paceline submit pi --points 1e9`",
            )),
        }
    }

    /// Prints the new id. With `--wait` that goes to standard error, and the result to standard output.
    async fn report(
        &self,
        client: &Client,
        format: Format,
        id: JobId,
        reply: impl Serialize,
    ) -> anyhow::Result<()> {
        if !self.wait {
            return format.print(&reply, |_| print::line(&id));
        }
        print::note(&id);
        let wait = WaitArgs {
            id,
            timeout: None,
            quiet: false,
        };
        wait.run(client, format).await
    }
}
