//! The scheduler's side of a command job.

mod draft;
mod products;

use std::{io::Write, ops::Range};

use paceline_protocol::{Invalid, JobId, Text};
use paceline_usercode::{
    failures::{self, FailedItem, Failures},
    files::{self, StoredFiles},
    pages::{self, PageWriter},
};
use paceline_workload::{
    Done, Draft, Edits, Error, Failure, Host, ItemSink, Merged, Output, Plan, Query, Submitter,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    fields::{CommandFields, ItemsFile},
    item_list::{Format, ItemList, ListError, check_item},
    wire::{ChunkItems, MAX_RETURNED_FILES, Params, Piece, Recipe},
};

/// The most items, in bytes, that one chunk's params carry.
const CHUNK_ITEM_BYTES: usize = 1 << 20;
/// The most output that a result quotes.
const QUOTED_OUTPUT_BYTES: u64 = 16 << 10;
/// Every position of a stream.

#[derive(Serialize, Deserialize)]
pub struct CommandPlan {
    recipe: Recipe,
    source: Source,
    files: Option<StoredFiles>,
    speculate: bool,
    keep_going: bool,
    max_chunk_items: Option<u64>,
}

/// Where the items come from. All but a range's end up in pages.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Source {
    None,
    Range { start: i64, end: i64 },
    List,
    File(ItemsFile),
    Job(JobId),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    succeeded: u64,
    failures: Failures,
    output_bytes: u64,
    returned_files: u64,
}

impl Plan for CommandPlan {
    const NAME: &str = "command";
    const WORKER_FLAG: Option<&str> = Some("--allow-commands");
    const OUTPUT_PARAMETERS: &[&str] = &["follow", "offset"];

    type Fields = CommandFields;
    type Params = Params;
    type Piece = Piece;
    type Tally = Tally;

    fn draft(fields: CommandFields, submitter: &Submitter<'_>) -> Result<Draft<Self>, Invalid> {
        draft::draft(fields, submitter)
    }

    fn prepare(&mut self, host: &dyn Host) -> Result<u64, Error> {
        let mut pages = PageWriter::default();
        let mut keep = |item: &[u8]| {
            let number = pages.count() + 1;
            check_item(item).map_err(|cause| Error::Failed(format!("item {number} {cause}")))?;
            pages.push(item);
            Ok(pages.spill(host)?)
        };
        match &self.source {
            Source::Job(parent) => host.items_of(parent, &mut keep)?,
            Source::File(file) => {
                let format = file
                    .format()
                    .map_err(|fault| Error::Failed(fault.to_string()))?;
                give_items(
                    ItemList::new(host.upload(&file.upload_id)?, format),
                    "items_file",
                    &mut keep,
                )?;
            }
            Source::None | Source::Range { .. } | Source::List => {
                return Err(Error::Failed("this job's items need no preparing".into()));
            }
        }
        let count = pages.count();
        host.write(pages.finish())?;
        Ok(count)
    }

    fn shown(&self) -> Value {
        let Recipe {
            command,
            env,
            cwd,
            submit_dir,
            max_output_bytes,
        } = &self.recipe;
        let mut shown = json!({
            "command": command,
            "env": env.keys().collect::<Vec<_>>(),
            "files": self.files.as_ref().map_or(&[][..], |files| &files.names),
            "cwd": cwd,
            "submit_dir": submit_dir,
            "speculate": self.speculate,
            "keep_going": self.keep_going,
            "max_chunk_items": self.max_chunk_items,
            "max_output_bytes": max_output_bytes,
        });
        match &self.source {
            Source::Range { start, end } => shown["range"] = json!({"start": start, "end": end}),
            Source::File(file) => shown["items_file"] = json!(file),
            Source::Job(parent) => shown["items_from"] = json!(parent),
            Source::None | Source::List => {}
        }
        shown
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Params, Error> {
        let files = self.files.as_ref().map(|files| files.digest.clone());
        Ok(Params {
            recipe: self.recipe.clone(),
            files,
            items: self.read_items(items, host)?,
        })
    }

    fn check(&self, _done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        let returned = &piece.returned;
        let refuse = |cause: String| Invalid::field("returned", cause);
        if returned.files.len() > 2 * MAX_RETURNED_FILES {
            return Err(refuse(format!(
                "{} files are too many for one chunk",
                returned.files.len()
            )));
        }
        returned
            .files
            .iter()
            .try_for_each(|file| files::check_name(&file.name.0))
            .map_err(refuse)?;
        let listed = returned
            .files
            .iter()
            .try_fold(0u64, |sum, file| sum.checked_add(file.bytes));
        if listed != Some(returned.content.bytes()) {
            return Err(refuse(format!(
                "the files' sizes do not add up to {}",
                returned.content.bytes()
            )));
        }
        Ok(())
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        tally.succeeded += done.items.end - done.items.start;
        tally.output_bytes = tally.output_bytes.saturating_add(piece.stdout.bytes());
        tally.returned_files += piece.returned.files.len() as u64;
        let mut edits = tally.failures.forget(done.items.clone());
        products::keep(done.items, &piece, &mut edits);
        Merged {
            edits,
            ..Merged::default()
        }
    }

    fn fail(&self, tally: &mut Tally, failure: Failure<'_>) -> Edits {
        tally.failures.note(failure)
    }

    fn retry(&self, tally: &mut Tally) {
        tally.failures.retry();
    }

    fn summary(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        self.result(tally, host, failures::SO_FAR)
    }

    fn conclude(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        let mut result = self.result(tally, host, failures::IN_RESULT)?;
        result["output"] = match tally.output_bytes {
            0 => "".into(),
            1..=QUOTED_OUTPUT_BYTES => products::stdout_text(host, tally.output_bytes)?.into(),
            _ => Value::Null,
        };
        Ok(result)
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        products::choose(self, tally, query)
    }

    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error> {
        give_items(
            ItemList::new(products::stdout(host), Format::Lines),
            "the output that gives the items",
            each,
        )
    }

    fn asset(
        &self,
        name: &str,
        _: &[u8],
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        match name {
            files::ASSET => files::write_asset(host, out),
            _ => Err(Error::Failed(format!(
                "a command job has no asset {name:?}"
            ))),
        }
    }
}

impl CommandPlan {
    fn read_items(&self, items: Range<u64>, host: &dyn Host) -> Result<ChunkItems, Error> {
        Ok(match self.source {
            Source::None => ChunkItems::None,
            Source::Range { start, .. } => {
                ChunkItems::From(start.saturating_add_unsigned(items.start))
            }
            _ => ChunkItems::List(
                pages::read(host, items, CHUNK_ITEM_BYTES)?
                    .into_iter()
                    .map(Text)
                    .collect(),
            ),
        })
    }

    fn name(&self, failed: &FailedItem, host: &dyn Host) -> Result<Option<Text>, Error> {
        Ok(self
            .read_items(failed.index..failed.index + 1, host)?
            .get(0)
            .map(Text))
    }

    fn result(&self, tally: &Tally, host: &dyn Host, most_failures: usize) -> Result<Value, Error> {
        Ok(json!({
            "succeeded": tally.succeeded,
            "failed": tally.failures.count,
            "failures": tally.failures.first(most_failures, host, &|failed| self.name(failed, host))?,
            "output_bytes": tally.output_bytes,
            "returned_files": tally.returned_files,
        }))
    }
}

fn give_items(
    list: Result<ItemList<'_>, ListError>,
    name: &str,
    each: &mut ItemSink<'_>,
) -> Result<(), Error> {
    let explain = |error| match error {
        ListError::Malformed(cause) => Error::Failed(format!("{name}: {cause}")),
        ListError::Io(error) => Error::Io(error),
    };
    let mut list = list.map_err(explain)?;
    while let Some(item) = list.next_item().map_err(explain)? {
        each(item)?;
    }
    Ok(())
}
