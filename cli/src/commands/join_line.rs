//! `paceline join-line`: prints the line that makes another machine a worker.

use std::{path::Path, time::Duration};

use anyhow::Context;
use paceline_program::{Logging, misuse};
use paceline_protocol::{JoinInfo, parse_duration};
use paceline_scheduler::JoinLine;

use crate::{
    print,
    worker_access::{self, WorkerAccess},
};

/// A terminal takes at most 4096 bytes in one line.
const MOST_AUTHORITY_BYTES: usize = 2800;

#[derive(clap::Args)]
pub struct JoinLineArgs {
    /// Revoke the line's token after this long, such as 8h or 7d; its workers then leave [default: never]
    #[arg(long, value_name = "TIME", value_parser = parse_duration)]
    expires_in: Option<Duration>,
    /// Have the line install the worker as a service, which starts again at each boot
    #[arg(long)]
    service: bool,
    #[command(flatten, next_help_heading = "Worker options")]
    worker: paceline_worker::Settings,
    #[command(flatten)]
    logging: Logging,
    #[command(flatten)]
    access: WorkerAccess,
}

impl JoinLineArgs {
    pub async fn run(self) -> anyhow::Result<()> {
        let mut worker_flags = self.worker.to_arguments()?;
        worker_flags.extend(self.logging.to_arguments());
        if worker_flags
            .iter()
            .any(|flag| flag.contains(char::is_control))
        {
            return Err(misuse(
                "a flag holds a control character, which cannot be pasted",
            ));
        }
        let client = self.access.client()?;
        let info: JoinInfo = client.get("/api/join").await?;
        let urls = self.access.urls(&client, &info)?;
        let proxy_authority = self
            .access
            .connection
            .ca_cert()
            .map(read_authority)
            .transpose()?;

        let token = worker_access::token_for_workers(&client, "join-line", self.expires_in).await?;
        let line = JoinLine {
            urls: &urls,
            token: &token,
            authority: proxy_authority.as_deref().unwrap_or(&info.authority),
            verified_names: &info.verified_names,
            is_behind_proxy: proxy_authority
                .as_ref()
                .is_some_and(|it| *it != info.authority),
            as_service: self.service,
            worker_flags: &worker_flags,
        };
        if info.platforms.is_empty() {
            print::note("the scheduler has no worker to hand out; install `worker` beside it");
        }
        Ok(print::line(line.text())?)
    }
}

/// The certificates in the file, and nothing else of it, such as a key.
fn read_authority(path: &Path) -> anyhow::Result<String> {
    let certificates = paceline_certs::certificates_as_pem(path).context("--ca-cert")?;
    if certificates.len() > MOST_AUTHORITY_BYTES {
        return Err(misuse(format!(
            "{} is too long for one line; give --ca-cert only the authority that signed the proxy's certificate",
            path.display()
        )));
    }
    Ok(certificates)
}
