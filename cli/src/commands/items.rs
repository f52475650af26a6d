//! `paceline items`: how each item of a job ran.

use std::io::{self, IsTerminal};

use paceline_client::Client;
use paceline_program::printable;
use paceline_protocol::{ItemInfo, JobId, Page, Text};

use crate::{
    print::{self, Format, Table, units},
    short_id,
};

/// A longer list is printed as several tables, so that it need not fit in memory.
const TABLE_ROWS: usize = 100_000;
const CSV_HEADINGS: [&str; 9] = [
    "index",
    "item",
    "status",
    "exit_code",
    "attempts",
    "worker_name",
    "started_at",
    "seconds",
    "peak_memory_bytes",
];

#[derive(clap::Args)]
pub struct ItemsArgs {
    /// The job's id
    id: JobId,
    /// Only the items that have run out of retries
    #[arg(long)]
    failed: bool,
    /// Print CSV, with the API's names as its headings
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl ItemsArgs {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let id = short_id::resolve(client, &self.id).await?;
        let filter = if self.failed { "&status=failed" } else { "" };
        let mut cursor = Some(String::new());
        let mut items = Vec::new();
        let mut is_first_part = true;
        while let Some(from) = cursor {
            let page: Page<ItemInfo> = client
                .get(&format!(
                    "/api/jobs/{id}/items?limit=1000&cursor={from}{filter}"
                ))
                .await?;
            items.extend(page.items);
            cursor = page.next;
            let is_part_full = items.len() >= TABLE_ROWS && !format.json;
            if cursor.is_some() && !is_part_full {
                continue;
            }
            if self.csv {
                print_csv(&items, is_first_part)?;
            } else {
                format.print(items.as_slice(), print_table)?;
            }
            items.clear();
            is_first_part = false;
        }
        Ok(())
    }
}

fn print_table(items: &[ItemInfo]) -> io::Result<()> {
    let headings = [
        ">INDEX", "STATUS", ">EXIT", ">TRIES", "WORKER", ">TIME", ">MEMORY", "ITEM",
    ];
    let rows = items.iter().map(|item| {
        [
            item.index.to_string(),
            print::variant_name(item.status),
            units::or_dash(item.exit_code),
            units::or_dash(item.attempts),
            units::or_dash(item.worker_name.as_ref()),
            units::or_dash(item.seconds.map(units::duration)),
            units::or_dash(item.peak_memory_bytes.map(units::bytes)),
            units::or_dash(item.item.as_ref()),
        ]
    });
    Table::new(headings, rows).print()
}

/// A file gets each item byte for byte, so that it can be the list of another job.
fn print_csv(items: &[ItemInfo], with_headings: bool) -> io::Result<()> {
    let is_terminal = io::stdout().is_terminal();
    let mut out = csv::Writer::from_writer(Vec::new());
    if with_headings {
        out.write_record(CSV_HEADINGS)?;
    }
    for item in items {
        let cells = [
            cell(Some(item.index)),
            item.item.clone().unwrap_or_default(),
            cell(Some(print::variant_name(item.status))),
            cell(item.exit_code),
            cell(item.attempts),
            cell(item.worker_name.as_ref()),
            cell(item.started_at),
            cell(item.seconds),
            cell(item.peak_memory_bytes),
        ];
        out.write_record(cells.map(|text| {
            if is_terminal {
                printable::line(text).into_bytes()
            } else {
                text.0
            }
        }))?;
    }
    let bytes = out.into_inner().map_err(|error| error.into_error())?;
    io::Write::write_all(&mut io::stdout(), &bytes)
}

/// What is not known is an empty cell.
fn cell(value: Option<impl ToString>) -> Text {
    Text(
        value
            .map(|value| value.to_string())
            .unwrap_or_default()
            .into_bytes(),
    )
}
