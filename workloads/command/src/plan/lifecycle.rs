//! The steps of a command job on the scheduler, from its draft to its result.

use std::{io::Write, ops::Range};

use paceline_protocol::{Invalid, UploadId};
use paceline_usercode::{
    files,
    outcomes::{FAILURES_IN_RESULT, FAILURES_IN_SUMMARY},
};
use paceline_workload::{
    Done, Draft, Edits, Error, Failure, Host, ItemReader, ItemSink, Merged, Output, Plan, Query,
    Submitter,
};
use serde_json::{Value, json};

use super::{
    draft, products,
    source::{Source, for_each_item},
    stored::{CommandPlan, Tally},
};
use crate::{
    fields::CommandFields,
    item_list::{Format, ItemList},
    wire::{Params, Piece},
};

/// The most output that a result quotes.
const QUOTED_OUTPUT_BYTES: u64 = 16 << 10;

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
        self.source.prepare(host)
    }

    fn shown(&self) -> Value {
        let mut shown = json!({
            "command": self.recipe.command,
            "env": self.recipe.env.keys().collect::<Vec<_>>(),
            "files": files::shown_names(self.files.as_ref()),
            "cwd": self.recipe.cwd,
            "submit_dir": self.recipe.submit_dir,
            "speculate": self.chunking.speculate,
            "keep_going": self.chunking.keep_going,
            "max_chunk_items": self.chunking.max_chunk_items,
            "max_output_bytes": self.recipe.max_output_bytes,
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
        Ok(Params {
            recipe: self.recipe.clone(),
            files: files::digest_of(self.files.as_ref()),
            items: self.source.read(items, host)?,
        })
    }

    fn check(&self, _done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        products::check_returned(&piece.returned).map_err(|cause| Invalid::field("returned", cause))
    }

    fn uploads(piece: &Piece) -> Vec<UploadId> {
        let contents = [&piece.stdout, &piece.returned.content];
        let uploads = contents.map(|content| content.upload_id());
        uploads.into_iter().flatten().collect()
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        Merged {
            edits: products::add(tally, done.items, &piece),
            ..Merged::default()
        }
    }

    fn fail(&self, tally: &mut Tally, failure: Failure<'_>) -> Edits {
        tally.outcomes.failures.add(failure)
    }

    fn retry(&self, tally: &mut Tally) {
        tally.outcomes.failures.retry();
    }

    fn summary(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        result(tally, FAILURES_IN_SUMMARY, &self.source, host)
    }

    fn conclude(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        let mut result = result(tally, FAILURES_IN_RESULT, &self.source, host)?;
        result["output"] = match tally.output_bytes {
            0 => "".into(),
            1..=QUOTED_OUTPUT_BYTES => products::stdout_text(host, tally.output_bytes)?.into(),
            _ => Value::Null,
        };
        Ok(result)
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        match query.get("format").map_or("stdout", String::as_str) {
            "stdout" => products::stdout_output(tally, query),
            "tar" => Ok(products::tar_output()),
            "failures" => Ok(tally.outcomes.failures_output(&self.source)),
            other => {
                let cause = format!(
                    "a command job has no format {other:?}; use stdout, tar (its files) or failures"
                );
                Err(Invalid::field("format", cause))
            }
        }
    }

    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error> {
        let lines = ItemList::new(products::stdout(host), Format::Lines);
        for_each_item(lines, "the output that gives the items", each)
    }

    fn item_reader(&self) -> Option<&dyn ItemReader> {
        Some(&self.source)
    }

    fn asset(
        &self,
        name: &str,
        _request: &[u8],
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        if name != files::ASSET {
            let cause = format!("a command job has no asset {name:?}");
            return Err(Error::Failed(cause));
        }
        files::write_asset(host, out)
    }
}

/// What a job's `partial_result` and its `result` have in common.
fn result(
    tally: &Tally,
    max_failures: usize,
    source: &Source,
    host: &dyn Host,
) -> Result<Value, Error> {
    let mut result = tally.outcomes.result(max_failures, source, host)?;
    result["output_bytes"] = tally.output_bytes.into();
    result["returned_files"] = tally.returned_files.into();
    Ok(result)
}
