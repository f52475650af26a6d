//! The steps of a command job on the scheduler, from its draft to its result.

use std::{io::Write, ops::Range};

use paceline_protocol::{ChunkError, Invalid, UploadId};
use paceline_usercode::{
    files,
    outcomes::{FAILURES_IN_RESULT, FAILURES_IN_SUMMARY},
};
use paceline_workload::{
    AddedItems, Done, Draft, Edits, Error, Failure, Host, ItemReader, ItemSink, ItemsPosition,
    JobFields, Merged, Output, Plan, Query, Submitter,
};
use serde_json::{Value, json};

use super::{
    draft, items, like, parallel, pieces, returned, reuse,
    source::{Source, for_each_item},
    stdout,
    stored::{CommandPlan, Tally},
    transfer,
};
use crate::{
    fields::{CommandFields, NewFiles},
    item_list::{Format, ItemList},
    wire::{ChunkItems, Params, Piece},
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
        if let Some(items) = self.reuse.as_ref().and_then(|reuse| reuse.items) {
            return Ok(items);
        }
        if let Source::Job(parent) = &self.source
            && self.transfer
        {
            return transfer::prepare_from_parent(parent, host);
        }
        let items = self
            .source
            .prepare(&self.recipe.command, &mut self.warnings, host)?;
        if let Source::Table { .. } = self.source {
            draft::check_command(self).map_err(|fault| Error::Failed(fault.to_string()))?;
        }
        Ok(items)
    }

    fn reuse(
        &self,
        tally: &mut Tally,
        total: u64,
        host: &dyn Host,
    ) -> Result<Vec<Range<u64>>, Error> {
        match &self.reuse {
            Some(earlier) => reuse::take_over(self, &earlier.job, tally, total, host),
            None => Ok(Vec::new()),
        }
    }

    fn like(&self, changes: JobFields, total: u64, host: &dyn Host) -> Result<JobFields, Error> {
        like::fields(self, changes, total, host)
    }

    fn add_items(
        &self,
        fields: Value,
        position: ItemsPosition,
        host: &dyn Host,
    ) -> Result<Result<AddedItems, Invalid>, Error> {
        if !matches!(self.source, Source::List) {
            let cause = "the job is not open, so it takes no more items";
            return Err(Error::Failed(cause.into()));
        }
        items::add(fields, self, position, host)
    }

    fn shown(&self) -> Value {
        let mut shown = json!({
            "command": self.recipe.command,
            "env": self.recipe.env.keys().collect::<Vec<_>>(),
            "files": files::shown_names(self.files.as_ref()),
            "transfer": self.transfer,
            "new_files": self.recipe.new_files,
            "cwd": self.recipe.cwd,
            "submit_dir": self.recipe.submit_dir,
            "speculate": self.chunking.speculate,
            "keep_going": self.chunking.keep_going,
            "max_chunk_items": self.chunking.max_chunk_items,
            "max_output_bytes": self.recipe.max_output_bytes,
            "max_failures": self.chunking.max_failures,
            "ok_exit_codes": self.recipe.ok_exit_codes.as_deref().unwrap_or(&[0]),
            "reuse": self.reuse.as_ref().map(|reuse| &reuse.job),
            "parallel": self.recipe.parallel,
            "warnings": self.warnings.shown(),
        });
        match &self.source {
            Source::Range { start, end } => shown["range"] = json!({"start": start, "end": end}),
            Source::File(file) => shown["items_file"] = json!(file),
            Source::Job(parent) => shown["items_from"] = json!(parent),
            Source::Product(product) => shown["product"] = product.field(),
            Source::Table { file, .. } => {
                shown["items_file"] = json!(file);
                shown["columns"] = true.into();
            }
            Source::None | Source::List => {}
        }
        shown
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Params, Error> {
        let mut params = Params {
            recipe: self.recipe.clone(),
            files: files::digest_of(self.files.as_ref()),
            items: self.source.read(items.clone(), host)?,
            inputs: None,
            names: self.source.names().to_vec(),
            tasks: Vec::new(),
            wants_executions: true,
        };
        let ChunkItems::List(texts) = &mut params.items else {
            return Ok(params);
        };
        if self.transfer {
            let inputs = transfer::read_inputs(items.clone(), host)?;
            texts.truncate(inputs.len());
            params.inputs = Some(inputs);
        }
        if self.recipe.parallel.is_some() {
            params.tasks = parallel::read_tasks(items, host)?;
            texts.truncate(params.tasks.len());
        }
        Ok(params)
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        if self.recipe.parallel.is_some() != piece.for_parallel.is_some() {
            return Err(Invalid::field(
                "for_parallel",
                "belongs in the results of a `parallel` job, and only there",
            ));
        }
        pieces::check(done, piece)
    }

    fn uploads(piece: &Piece) -> Vec<UploadId> {
        pieces::uploads(piece)
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        let mut edits = pieces::store(tally, done.items.clone(), &piece);
        match piece.new_files {
            Some(count) => tally.new_files = tally.new_files.saturating_add(count),
            None if self.recipe.new_files == Some(NewFiles::Return) => tally.not_returned.add(
                "any files that items wrote beside their inputs on workers of an earlier release; upgrade those",
            ),
            None => {}
        }
        if self.recipe.parallel.is_some() {
            parallel::add_success(tally, done.items.start, piece, &mut edits);
        }
        Merged {
            edits,
            ..Merged::default()
        }
    }

    fn fail(&self, tally: &mut Tally, failure: Failure<'_>) -> Edits {
        if self.recipe.parallel.is_none() {
            return tally.outcomes.failures.add(failure);
        }
        // The detail has the item's whole output, which belongs in its ending alone.
        let error = &ChunkError {
            detail: Value::Null,
            ..failure.error.clone()
        };
        let mut edits = tally.outcomes.failures.add(Failure { error, ..failure });
        parallel::add_failure(tally, failure, &mut edits);
        edits
    }

    fn log_length(tally: &mut Tally) -> Option<&mut u64> {
        Some(&mut tally.outcomes.log_length)
    }

    fn retry(&self, tally: &mut Tally) {
        tally.outcomes.failures.retry();
    }

    fn summary(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        result(self, tally, FAILURES_IN_SUMMARY, host)
    }

    fn conclude(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        let mut result = result(self, tally, FAILURES_IN_RESULT, host)?;
        result["output"] = match tally.output_bytes {
            0 => "".into(),
            1..=QUOTED_OUTPUT_BYTES => stdout::stdout_text(host, tally.output_bytes)?.into(),
            _ => Value::Null,
        };
        Ok(result)
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        match query.get("format").map_or("stdout", String::as_str) {
            "stdout" => stdout::stdout_output(tally, query),
            "parts" => stdout::parts_output(tally, query),
            "files" => returned::list_output(tally, query),
            "endings" if self.recipe.parallel.is_some() => parallel::endings_output(query),
            "tar" => Ok(returned::tar_output()),
            "failures" => Ok(tally.outcomes.failures_output(&self.source)),
            other => {
                let cause = format!(
                    "a command job has no format {other:?}; use stdout, tar (its files), failures, files or parts"
                );
                Err(Invalid::field("format", cause))
            }
        }
    }

    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error> {
        let lines = ItemList::new(stdout::stdout(host), Format::Lines);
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
        match name {
            files::ASSET => files::write_asset(host, out),
            returned::ASSET => returned::write_list(host, out),
            _ => Err(Error::Failed(format!(
                "a command job has no asset {name:?}"
            ))),
        }
    }
}

/// What a job's `partial_result` and its `result` have in common.
fn result(
    plan: &CommandPlan,
    tally: &Tally,
    listed_failures: usize,
    host: &dyn Host,
) -> Result<Value, Error> {
    let mut result = tally.outcomes.result(listed_failures, &plan.source, host)?;
    result["reused"] = tally.reused.into();
    result["warnings"] = [plan.warnings.shown(), tally.warnings.shown()]
        .concat()
        .into();
    result["output_bytes"] = tally.output_bytes.into();
    result["returned_files"] = tally.returned_files.into();
    result["returned_bytes"] = tally.returned_bytes.into();
    result["new_files"] = tally.new_files.into();
    result["not_returned"] = tally.not_returned.shown().into();
    Ok(result)
}
