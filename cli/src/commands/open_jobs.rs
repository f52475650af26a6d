//! `paceline add` and `paceline close`, for a job that was made with `--open`.

use std::{ffi::OsString, os::unix::ffi::OsStringExt, path::PathBuf};

use paceline_client::Client;
use paceline_protocol::{ItemCount, JobId, Text};
use serde_json::json;

use crate::{
    job_flags::mistakes,
    print::{self, Format},
    sending::ItemList,
    short_id,
};

#[derive(clap::Args)]
pub struct AddArgs {
    /// The open job's id
    id: JobId,
    /// The items to add
    #[arg(value_name = "ITEM", required_unless_present = "items_file")]
    items: Vec<OsString>,
    /// Add the lines of this file; - is standard input, whose lines are added as they come
    #[arg(long, value_name = "FILE", conflicts_with = "items")]
    items_file: Option<PathBuf>,
    /// The file's items end with a NUL, as from `find -print0`
    #[arg(short = '0', long = "null", requires = "items_file")]
    nul_separated: bool,
}

#[derive(clap::Args)]
pub struct CloseArgs {
    /// The open job's id
    id: JobId,
}

impl AddArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let id = short_id::resolve(client, &self.id).await?;
        let count = if let Some(path) = self.items_file {
            let list = ItemList {
                path,
                column: None,
                is_nul_separated: self.nul_separated,
            };
            list.add_to(client, &id, None).await?
        } else {
            if mistakes::has_unread_input() {
                print::note(
                    "warning: standard input is not read; to add its lines, use --items-file -",
                );
            }
            let items: Vec<_> = self
                .items
                .into_iter()
                .map(|item| Text(item.into_vec()))
                .collect();
            client.add_items(&id, &json!({"items": items})).await?
        };
        print_count(&id, &count, format)
    }
}

impl CloseArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let id = short_id::resolve(client, &self.id).await?;
        print_count(&id, &client.close_job(&id).await?, format)
    }
}

fn print_count(id: &JobId, count: &ItemCount, format: Format) -> anyhow::Result<()> {
    let state = if count.open { "open" } else { "closed" };
    format.print(count, |_| {
        print::line(format_args!(
            "{id} is {state}, with {} item(s)",
            count.items
        ))
    })
}
