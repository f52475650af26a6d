//! The flags of a command job.

use std::{ffi::OsString, os::unix::ffi::OsStringExt, path::PathBuf};

use paceline_client::Client;
use paceline_protocol::{Count, Text};
use serde_json::{Map, Value, json};

use paceline_program::misuse;
use paceline_usercode::run_blocking;

use crate::sending::{ItemFiles, files, read_items};

pub const HELP: &str = "\
Placeholders:
  {}              the command runs once for each item
  {.} {/} {//}    the same, with its path less the extension; its file name; its folder
  {/.}            the same, with its file name less the extension
  {items}         it runs once for each chunk, with the chunk's items as arguments
  {start} {end}   it runs once for each chunk of a --range

Examples:
  paceline run command --range 0..1000000 --file sim.py -- python3 sim.py {start} {end}
  find . -name '*.wav' | paceline run command --items-file - -- flac {}
  find music -name '*.wav' | paceline run command --transfer --items-file - -- flac {}";

#[derive(clap::Args)]
pub struct Command {
    /// The program and its arguments, after --
    #[arg(
        value_name = "PROGRAM",
        required_unless_present = "script",
        trailing_var_arg = true
    )]
    command: Vec<String>,
    /// A script for sh, instead of a program
    #[arg(short = 'c', long, value_name = "SCRIPT", conflicts_with = "command")]
    script: Option<String>,
    /// The items are these whole numbers, without the end
    #[arg(long, value_name = "START..END", group = "source", allow_hyphen_values = true, value_parser = parse_range)]
    range: Option<Value>,
    /// One item; repeat it for more
    #[arg(long, value_name = "TEXT", group = "source")]
    item: Vec<OsString>,
    /// The items are the lines of this file; - is standard input
    #[arg(long, value_name = "FILE", group = "source")]
    items_file: Option<PathBuf>,
    /// The items are this job's output lines, or a walk's listing; with --transfer, the files that it returned
    #[arg(long, value_name = "JOB", group = "source")]
    items_from: Option<String>,
    /// The file's items end with a NUL, as from `find -print0`
    #[arg(short = '0', long = "null", requires = "items_file")]
    nul_separated: bool,
    /// The file is a CSV, and the items are the column with this heading
    #[arg(
        long,
        value_name = "NAME",
        requires = "items_file",
        conflicts_with = "nul_separated"
    )]
    column: Option<String>,
    /// Each item is a file or a folder, which goes to the worker that runs it; new files come back beside it
    #[arg(long, requires = "source", conflicts_with_all = ["range", "cwd"])]
    pub transfer: bool,
    /// Send a file or a folder to every worker; the command finds it in the folder that it runs in
    #[arg(long, value_name = "[NAME=]PATH")]
    file: Vec<OsString>,
    /// What becomes of the files that the command writes beside those that are sent [default: return]
    #[arg(long, value_name = "WHAT", value_parser = ["return", "discard", "warn"])]
    new_files: Option<String>,
    /// Set a variable; without a value, pass on your own
    #[arg(long, value_name = "NAME[=VALUE]")]
    env: Vec<String>,
    /// Run in this folder, and only on workers that have it [default: this one, on those that have it]
    #[arg(long, value_name = "DIR")]
    cwd: Option<PathBuf>,
    /// Run the other items even if one fails for good
    #[arg(short, long)]
    keep_going: bool,
    /// Let an idle slot run an overdue chunk a second time; only for commands without side effects
    #[arg(long)]
    speculate: bool,
    /// Put no more items than this in a chunk
    #[arg(long, value_name = "N")]
    max_chunk_items: Option<Count>,
    /// The most that one run may print and return; with --transfer it is 64 GiB unless given [default: 1 GiB]
    #[arg(long, value_name = "BYTES")]
    max_output_bytes: Option<Count>,
}

impl Command {
    pub async fn fields(&self, client: &Client) -> anyhow::Result<Value> {
        let command = match &self.script {
            Some(script) => json!(script),
            None => json!(self.command),
        };
        let items = (!self.transfer).then(|| self.listed_items());
        let cwd = self.cwd.as_ref().map(std::path::absolute).transpose()?;
        let usual_new_files = (!self.file.is_empty()).then_some("return");
        Ok(json!({
            "command": command,
            "range": self.range,
            "items": items,
            "items_file": self.upload_items_file(client).await?,
            "items_from": self.items_from,
            "transfer": self.transfer,
            "env": self.variables()?,
            "files": files::gather(client, "".as_ref(), &self.file).await?,
            "new_files": self.new_files.as_deref().or(usual_new_files),
            "submit_dir": self.submit_dir(),
            "cwd": cwd.map(|cwd| cwd.to_string_lossy().into_owned()),
            "keep_going": self.keep_going,
            "speculate": self.speculate,
            "max_chunk_items": self.max_chunk_items,
            "max_output_bytes": self.max_output_bytes,
        }))
    }

    /// The local files that are the job's items, if they are. [`Command::fields`] leaves those items out.
    pub async fn item_files(&self) -> anyhow::Result<Option<ItemFiles>> {
        if !self.transfer || self.items_from.is_some() {
            return Ok(None);
        }
        let listed = self.listed_items();
        let list = self.items_file.clone();
        let column = self.column.clone();
        let is_nul_separated = self.nul_separated;
        let check = move || {
            let read = list.map(|path| read_items(&path, column.as_deref(), is_nul_separated));
            ItemFiles::check(PathBuf::new(), read.transpose()?.unwrap_or(listed))
        };
        run_blocking(check).await.map(Some)
    }

    fn listed_items(&self) -> Vec<Text> {
        let items = self.item.iter();
        items.map(|item| Text(item.clone().into_vec())).collect()
    }

    async fn upload_items_file(&self, client: &Client) -> anyhow::Result<Value> {
        let Some(path) = self.items_file.as_ref().filter(|_| !self.transfer) else {
            return Ok(Value::Null);
        };
        let upload_id = files::upload(client, path).await?;
        Ok(
            json!({"upload_id": upload_id, "nul_separated": self.nul_separated, "column": self.column}),
        )
    }

    fn variables(&self) -> anyhow::Result<Map<String, Value>> {
        let mut variables = Map::new();
        for setting in &self.env {
            if let Some((name, value)) = setting.split_once('=') {
                variables.insert(name.into(), value.into());
            } else {
                let inherited = std::env::var(setting).map_err(|_| {
                    misuse(format!(
                        "--env {setting}: the environment variable is not found, or is not UTF-8"
                    ))
                })?;
                variables.insert(setting.clone(), inherited.into());
            }
        }
        Ok(variables)
    }

    /// The current folder. A worker that has it runs the command there, unless the job has `--cwd` or files.
    fn submit_dir(&self) -> Option<String> {
        if self.cwd.is_some() || !self.file.is_empty() || self.transfer {
            return None;
        }
        let current = std::env::current_dir().ok()?;
        current.into_os_string().into_string().ok()
    }
}

/// A bare number is a range from 0.
fn parse_range(text: &str) -> Result<Value, String> {
    let (start, end) = text.split_once("..").unwrap_or(("0", text));
    Ok(json!({"start": parse_bound(start)?, "end": parse_bound(end)?}))
}

/// Parses a whole number that may be negative, and may have an exponent as in `1e6`.
fn parse_bound(text: &str) -> Result<i64, String> {
    let number = match text.strip_prefix('-') {
        Some(digits) => -i128::from(digits.parse::<Count>()?.0),
        None => i128::from(text.parse::<Count>()?.0),
    };
    i64::try_from(number).map_err(|_| format!("{text} is too large"))
}
