//! The flags of a command job.

use std::{ffi::OsString, os::unix::ffi::OsStringExt, path::PathBuf};

use paceline_client::Client;
use paceline_program::misuse;
use paceline_protocol::{Count, FailureLimit, JobId, Text};
use paceline_usercode::run_blocking;
use serde_json::{Map, Value, json};

use super::{
    mistakes,
    sweep::{self, Axis, parse_axis, parse_range},
};
use crate::{
    print,
    sending::{ItemFiles, ItemList, files},
    short_id,
};

pub const HELP: &str = "\
Placeholders:
  {}              the command runs once for each item
  {.} {/} {//}    the same, with its path less the extension; its file name; its folder
  {/.}            the same, with its file name less the extension
  {items}         it runs once for each chunk, with the chunk's items as arguments
  {start} {end}   it runs once for each chunk of a --range
  {NAME}          it runs once for each combination of --each, or each row with --columns

Examples:
  paceline run command --each lr=0.1,0.01 --each seed=0..10 -- ./train --lr {lr} --seed {seed}
  paceline run command --like last --reuse last
  paceline run command --range 0..1000000 --file sim.py -- python3 sim.py {start} {end}
  find . -name '*.wav' | paceline run command --items-file - -- flac {}
  find music -name '*.wav' | paceline run command --transfer --items-file - -- flac {}";

#[derive(clap::Args)]
pub struct Command {
    /// The program and its arguments, after --
    #[arg(
        value_name = "PROGRAM",
        required_unless_present_any = ["script", "like"],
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
    /// The items are all combinations of these values, such as lr=0.1,0.01 or seed=0..10; repeat it for each name
    #[arg(long, visible_alias = "product", value_name = "NAME=VALUES", group = "source", value_parser = parse_axis)]
    each: Vec<Axis>,
    /// The file is a CSV: each row is an item, and each heading is a placeholder
    #[arg(long, requires = "items_file", conflicts_with_all = ["column", "nul_separated", "transfer", "open"])]
    columns: bool,
    /// Take more items from `paceline add` until `paceline close`; `run` closes the job where --items-file ends
    #[arg(long, conflicts_with_all = ["range", "items_from", "each", "transfer", "reuse"])]
    open: bool,
    /// Start from this job's command, items, files and settings; other flags change them
    #[arg(long, value_name = "JOB")]
    pub like: Option<JobId>,
    /// Do not run the items that succeeded in this job, and take their output from it
    #[arg(long, value_name = "JOB")]
    reuse: Option<JobId>,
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
    #[arg(long, requires = "source", conflicts_with_all = ["range", "each", "cwd"])]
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
    /// Keep going until this many items have failed, such as 10 or 5%
    #[arg(long, value_name = "N")]
    max_failures: Option<FailureLimit>,
    /// The exit codes that count as success, such as 0,1 [default: 0]
    #[arg(long, value_name = "CODES", value_delimiter = ',')]
    ok_exit_codes: Vec<u8>,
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
    /// Refuses or warns of what the user cannot have meant. Call it before standard input is read.
    pub fn check_for_mistakes(&self) -> anyhow::Result<()> {
        mistakes::check_for_spilt_pattern(&self.command)?;
        let mut paths = self
            .items_file
            .iter()
            .map(|path| path.as_os_str())
            .chain(self.file.iter().map(|it| &**it));
        let reads_input = paths.any(|path| {
            let path = path.to_string_lossy();
            path == "-" || path.ends_with("/dev/stdin") || path.ends_with("/fd/0")
        });
        if !reads_input && mistakes::has_unread_input() {
            print::note(
                "warning: standard input is not passed to the command; \
                 for a list of items add --items-file -, and for data use `paceline parallel --pipe`",
            );
        }
        Ok(())
    }

    /// Refuses what needs a scheduler that outlives the command.
    pub fn check_suits_private_fleet(&self) -> anyhow::Result<()> {
        if self.like.is_some() || self.reuse.is_some() {
            return Err(misuse(
                "--local knows no earlier job, so --like and --reuse need a scheduler; start one with `paceline up`",
            ));
        }
        if self.open && self.items_file.is_none() {
            return Err(misuse(
                "with --local nobody can add to the job or close it, so --open needs --items-file",
            ));
        }
        Ok(())
    }

    /// Whether the job needs all of its items when it is created.
    pub fn needs_all_items(&self) -> bool {
        self.reuse.is_some()
    }

    /// Its `--file` flags, as a user would type them again.
    pub fn file_flags(&self) -> String {
        let is_plain = |character: char| character.is_alphanumeric() || "./=_-".contains(character);
        let quoted = |text: &str| match text.chars().all(is_plain) {
            true => text.to_owned(),
            false => format!("'{}'", text.replace('\'', r"'\''")),
        };
        self.file
            .iter()
            .map(|file| format!(" --file {}", quoted(&file.to_string_lossy())))
            .collect()
    }

    /// Says which files `--like` takes from the earlier job, since those on this machine may have changed.
    async fn check_earlier_files(&self, client: &Client) -> anyhow::Result<()> {
        let Some(like) = &self.like else {
            return Ok(());
        };
        let like = short_id::resolve(client, like).await?;
        let earlier = client.job_status(&like, 0.0).await?.params;
        let has_new_list = !self.item.is_empty() || self.items_file.is_some();
        if earlier["transfer"] != true || self.transfer {
            return Ok(());
        }
        if has_new_list {
            return Err(misuse(format!(
                "job {like} sent its items as files, so new items need --transfer too"
            )));
        }
        if self.items_from.is_none() && earlier["items_from"].is_null() {
            print::note(format_args!(
                "the items' files are those that job {like} was sent; \
                 to send them as they are now, give the items again with --transfer"
            ));
        }
        Ok(())
    }

    pub async fn fields(&self, client: &Client) -> anyhow::Result<Value> {
        self.check_earlier_files(client).await?;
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
            "product": sweep::product(&self.each)?,
            "columns": self.columns,
            "open": self.open,
            "like": self.like,
            "reuse": self.reuse,
            "transfer": self.transfer,
            "env": self.variables()?,
            "files": files::gather(client, "".as_ref(), &self.file).await?,
            "new_files": self.new_files.as_deref().or(usual_new_files),
            "submit_dir": self.submit_dir()?,
            "cwd": cwd.map(|cwd| Text(cwd.into_os_string().into_vec())),
            "keep_going": self.keep_going,
            "max_failures": self.max_failures,
            "ok_exit_codes": self.ok_exit_codes,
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
        let list = self.list();
        let check = move || {
            let read = list.map(|list| list.read());
            ItemFiles::check(PathBuf::new(), read.transpose()?.unwrap_or(listed))
        };
        run_blocking(check).await.map(Some)
    }

    /// The list whose items are added after the job has been created. [`Command::fields`] leaves it out.
    pub fn open_list(&self) -> Option<ItemList> {
        self.list().filter(|_| self.open)
    }

    fn list(&self) -> Option<ItemList> {
        Some(ItemList {
            path: self.items_file.clone()?,
            column: self.column.clone(),
            is_nul_separated: self.nul_separated,
        })
    }

    fn listed_items(&self) -> Vec<Text> {
        let items = self.item.iter();
        items.map(|item| Text(item.clone().into_vec())).collect()
    }

    async fn upload_items_file(&self, client: &Client) -> anyhow::Result<Value> {
        let Some(path) = self
            .items_file
            .as_ref()
            .filter(|_| !self.transfer && !self.open)
        else {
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
    fn submit_dir(&self) -> anyhow::Result<Option<Text>> {
        if self.cwd.is_some() || !self.file.is_empty() || self.transfer || self.like.is_some() {
            return Ok(None);
        }
        current_folder().map(Some)
    }
}

/// For a job's `submit_dir`.
pub fn current_folder() -> anyhow::Result<Text> {
    match std::env::current_dir() {
        Ok(folder) => Ok(Text(folder.into_os_string().into_vec())),
        Err(error) => Err(misuse(format!(
            "the command would run in the current folder, which is gone: {error}"
        ))),
    }
}
