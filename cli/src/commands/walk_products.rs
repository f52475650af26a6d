//! What a command must say, and how it must end, when it gives a walk's listing or directories.

use std::io::{self, BufWriter, IsTerminal, Write};

use anyhow::bail;
use paceline_client::{Client, Lines};
use paceline_program::printable;
use paceline_protocol::{JobStatus, Text};
use serde::Deserialize;

use super::destination::Destination;
use crate::{
    print::{self, units},
    returned::result_so_far,
};

/// Which of a walk's products a command gives.
#[derive(Clone, Copy, PartialEq)]
pub enum WalkProduct {
    Listing,
    Directories,
    Ncdu,
    /// A report or the errors, which themselves say what could not be read.
    Report,
}

impl WalkProduct {
    pub fn of(destination: &Destination) -> Self {
        let format = destination.named_format();
        match (destination.table.as_deref(), format.as_deref()) {
            (Some("listing"), _) | (None, Some("csv" | "jsonl")) => Self::Listing,
            (Some("directories"), _) => Self::Directories,
            (None, Some("ncdu")) => Self::Ncdu,
            _ => Self::Report,
        }
    }

    /// Says what the product leaves out. It fails, as `find` and `du` do, if that is because
    /// something could not be read. It does nothing for a job of another type.
    pub fn ensure_complete(self, status: &JobStatus) -> anyhow::Result<()> {
        if status.job.task_type != "walk" {
            return Ok(());
        }
        let report = result_so_far(status);
        if self == Self::Ncdu {
            print::note(match report["listed"].as_u64() {
                Some(_) => {
                    "the export names the listed entries; any others are one item in each directory"
                }
                None => {
                    "the export has each directory's files as one item; walk with --list to name them"
                }
            });
        }
        let errors = match self {
            Self::Report => None,
            Self::Listing if report["listed"].is_null() => None,
            // An earlier release does not count the listing's errors apart.
            Self::Listing => report["listing_errors"]
                .as_u64()
                .or(report["errors"].as_u64()),
            Self::Directories | Self::Ncdu => report["errors"].as_u64(),
        };
        let what = match self {
            Self::Listing => "the listing is",
            _ => "the totals are",
        };
        if errors.is_some_and(|errors| errors > 0) {
            print::walk_errors(report);
        }
        ensure_no_errors(status, what, errors.unwrap_or(0))
    }
}

/// Fails if entries could not be read, unless the walk was told to ignore that.
pub fn ensure_no_errors(status: &JobStatus, what: &str, errors: u64) -> anyhow::Result<()> {
    if errors == 0 || status.params["ignore_errors"] == true {
        return Ok(());
    }
    bail!(
        "{what} incomplete: {} of the entries could not be read; `--table errors` names them, and a walk with --ignore-errors accepts that",
        units::count(errors)
    )
}

/// Prints the path of each listed entry on a line. A pipe or a file gets its exact bytes.
pub async fn print_paths(client: &Client, status: &JobStatus) -> anyhow::Result<()> {
    #[derive(Deserialize)]
    struct Entry {
        path: Text,
    }

    let mut download = client.download_output(&status.job.job_id, &[("format", "jsonl")]);
    download.require_ended_job();
    let mut lines = Lines::new(download);
    let is_terminal = io::stdout().is_terminal();
    let mut out = BufWriter::new(io::stdout());
    while let Some(line) = lines.next_line().await? {
        let Entry { path } = serde_json::from_slice(&line)?;
        if is_terminal {
            write!(out, "{}", printable::line(path))?;
        } else {
            out.write_all(&path.0)?;
        }
        out.write_all(b"\n")?;
    }
    Ok(out.flush()?)
}
