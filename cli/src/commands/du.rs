//! `paceline du`: the totals of a directory from a finished walk, or its growth since another.

use std::path::PathBuf;

use paceline_client::{Client, Lines};
use paceline_program::misuse;
use paceline_protocol::{Base64, JobId};
use serde_json::json;

use super::walk_products::ensure_no_errors;
use crate::{
    connection::RETRY_PERIOD,
    job_flags::absolute_path,
    print::{self, DirectoryRow, Format},
    short_id,
};

#[derive(clap::Args)]
pub struct DuArgs {
    /// The id of a walk that has finished
    id: JobId,
    /// A directory of that walk, as its workers know it [default: each root]
    #[arg(value_name = "DIR")]
    path: Option<PathBuf>,
    /// How many levels of subdirectories to show
    #[arg(
        short = 'd',
        long,
        visible_alias = "max-depth",
        value_name = "N",
        default_value = "1"
    )]
    depth: u64,
    /// Show what has changed since this earlier walk
    #[arg(long, value_name = "JOB")]
    since: Option<JobId>,
}

impl DuArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        // The first requests are not repeated, so that a wrong URL is reported at once.
        let id = short_id::resolve(client, &self.id).await?;
        let status = client.job_status(&id, 0.0).await?;
        if status.job.task_type != "walk" {
            let task_type = &status.job.task_type;
            return Err(misuse(format!(
                "job {id} is a {task_type} job; name a walk"
            )));
        }
        let query = self.query(client).await?;
        let query = Vec::from_iter(query.iter().map(|(name, value)| (*name, value.as_str())));
        let client = client.retrying_for(RETRY_PERIOD);
        let mut lines = Lines::new(client.download_output(&id, &query));

        let mut rows = Vec::new();
        let mut errors = 0;
        let mut errors_before = 0;
        while let Some(line) = lines.next_line().await? {
            let row: DirectoryRow = serde_json::from_slice(&line)?;
            if row.depth == 0 {
                errors += row.errors;
                errors_before += row.errors_before;
            }
            if format.json {
                print::json_text(str::from_utf8(&line)?.trim_end())?;
            } else {
                rows.push(row);
            }
        }
        if !format.json {
            print::directories(rows, self.since.is_some())?;
        }
        print::Warnings::default().print_new(&status);
        ensure_no_errors(&status, "the totals are", errors)?;
        ensure_no_errors(&status, "the earlier walk is", errors_before)
    }

    async fn query(&self, client: &Client) -> anyhow::Result<Vec<(&'static str, String)>> {
        let mut query = vec![
            ("format", "jsonl".into()),
            ("depth", self.depth.to_string()),
        ];
        match &self.since {
            Some(since) => {
                query.push(("table", "growth".into()));
                query.push(("since", short_id::resolve(client, since).await?.to_string()));
            }
            None => query.push(("table", "directories".into())),
        }
        if let Some(path) = &self.path {
            query.push(match String::from_utf8(absolute_path(path)?.0) {
                Ok(text) => ("path", text),
                Err(error) => {
                    let encoded = json!(Base64(error.into_bytes()));
                    ("path_base64", serde_json::from_value(encoded)?)
                }
            });
        }
        Ok(query)
    }
}
