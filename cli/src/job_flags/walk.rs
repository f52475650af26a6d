//! The flags of a walk.

use std::{
    os::unix::ffi::OsStringExt,
    path::{Component, Path, PathBuf},
    sync::mpsc,
    thread,
    time::Duration,
};

use paceline_protocol::{Count, Text};
use serde::Serialize;
use serde_json::{Value, json};

use super::fields::{given_fields, parse_finite};
use paceline_program::misuse;

const ROOT_CHECK_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub struct Walk {
    /// The roots, as the workers know them
    #[arg(required = true, value_name = "DIR")]
    paths: Vec<PathBuf>,
    /// Leave out the entries that match, with all that is under them
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Stay out of other file systems
    #[arg(short = 'x', long)]
    one_file_system: bool,
    /// List and rank nothing more than this many levels below a root; as in du, the totals have it all
    #[arg(long, value_name = "N")]
    max_depth: Option<Count>,
    /// Read nothing more than this many levels below a root, so that the totals leave it out
    #[arg(long, value_name = "N")]
    stop_depth: Option<Count>,
    /// Leave out a path that gives no answer for this long; 0 waits for ever [default: 60]
    #[arg(long, value_name = "SECONDS", value_parser = parse_finite)]
    hang_timeout_seconds: Option<f64>,
    /// Accept a listing or totals that lack what could not be read
    #[arg(long)]
    ignore_errors: bool,
    /// Keep a listing of the files, for `-o FILE.csv` or for a command's --items-from
    #[arg(long, help_heading = "Listing")]
    pub list: bool,
    #[command(flatten)]
    filters: Filters,
}

/// Any of these asks for a listing, which `run` prints unless it is told to save something.
#[derive(clap::Args, Serialize)]
#[command(next_help_heading = "Listing")]
struct Filters {
    /// List only the entries that match
    #[arg(long, value_name = "GLOB")]
    glob: Vec<String>,
    /// List these kinds of entry [default: file]
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = ["file", "directory", "symlink", "other"])]
    types: Vec<String>,
    /// List only entries of at least this size
    #[arg(long, value_name = "BYTES")]
    min_bytes: Option<Count>,
    /// List only entries of at most this size
    #[arg(long, value_name = "BYTES")]
    max_bytes: Option<Count>,
    /// List only entries that are older than this
    #[arg(long, value_name = "DAYS", value_parser = parse_finite)]
    older_than_days: Option<f64>,
    /// List only entries that are newer than this
    #[arg(long, value_name = "DAYS", value_parser = parse_finite)]
    newer_than_days: Option<f64>,
    /// The time that those ages go by [default: modified]
    #[arg(long, value_name = "TIME", value_parser = ["modified", "accessed", "changed"])]
    age_by: Option<String>,
    /// List only what these users own, by name or id
    #[arg(long, value_name = "USER", value_delimiter = ',', value_parser = parse_owner)]
    owner: Vec<Value>,
    /// List only names of at least this length
    #[arg(long, value_name = "BYTES")]
    min_name_bytes: Option<Count>,
    /// List only names that are not UTF-8
    #[arg(long)]
    invalid_encoding: bool,
}

impl Walk {
    pub fn fields(&self) -> anyhow::Result<Value> {
        let roots = self.paths.iter().map(|path| absolute_path(path));
        let filters = given_fields(&self.filters);
        let list = if filters.is_empty() {
            json!(self.list)
        } else {
            json!(filters)
        };
        let mut fields = json!({
            "paths": roots.collect::<anyhow::Result<Vec<_>>>()?,
            "exclude": self.exclude,
            "one_file_system": self.one_file_system,
            "max_depth": self.max_depth,
            "list": list,
        });
        // A scheduler of an earlier release refuses these fields, so they are sent only if given.
        if let Some(depth) = self.stop_depth {
            fields["stop_depth"] = json!(depth);
        }
        if let Some(seconds) = self.hang_timeout_seconds {
            fields["hang_timeout_seconds"] = json!(seconds);
        }
        if self.ignore_errors {
            fields["ignore_errors"] = json!(true);
        }
        Ok(fields)
    }

    pub fn has_filters(&self) -> bool {
        !given_fields(&self.filters).is_empty()
    }

    /// For `--local`, where no other worker can have a root that this machine lacks.
    pub fn check_roots_exist(&self) -> anyhow::Result<()> {
        let paths = self.paths.clone();
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || {
            let fault = paths.iter().find_map(|path| {
                let error = path.symlink_metadata().err()?;
                Some(format!("{}: {error}", path.display()))
            });
            sender.send(fault)
        });
        match receiver.recv_timeout(ROOT_CHECK_TIMEOUT) {
            Ok(Some(fault)) => Err(misuse(fault)),
            // A root that gives no answer may be on a hung mount, which the walk itself reports.
            Ok(None) | Err(_) => Ok(()),
        }
    }
}

/// A path as a walk names it. It need not exist on this machine, unless it has a `..` to resolve.
pub fn absolute_path(given: &Path) -> anyhow::Result<Text> {
    let refuse = |error| misuse(format!("{}: {error}", given.display()));
    let mut path = std::path::absolute(given).map_err(refuse)?;
    if path.components().any(|part| part == Component::ParentDir) {
        path = path.canonicalize().map_err(refuse)?;
    }
    Ok(Text(path.into_os_string().into_vec()))
}

/// A number is a user's id, and anything else a name.
fn parse_owner(text: &str) -> Result<Value, std::convert::Infallible> {
    match text.parse::<u32>() {
        Ok(id) => Ok(id.into()),
        Err(_) => Ok(text.into()),
    }
}
