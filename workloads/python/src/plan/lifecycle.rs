//! The steps of a python job on the scheduler, from its draft to its result.

use std::{io::Write, ops::Range};

use paceline_protocol::{Base64, Invalid, UploadId};
use paceline_usercode::{
    Content, files,
    outcomes::{FAILURES_IN_RESULT, FAILURES_IN_SUMMARY},
};
use paceline_workload::{
    AddedItems, Done, Draft, Edits, Error, Failure, Host, ItemReader, ItemsPosition, JobFields,
    Merged, Output, Plan, Query, Submitter,
};
use serde_json::{Value, json};

use super::{
    draft,
    fields::PythonFields,
    like, more_items,
    pickles::{self, RESULTS, Runs},
    source::{self, Source},
    stored::{PythonPlan, Tally},
};
use crate::{
    frames::{self, Extent},
    requirements,
    wire::{ITEM_ASSET, PARENT_ASSET, Params, Piece},
};

/// The most that a job's `result` quotes of the pickle and of the value of a job that runs once.
const QUOTED_BYTES: usize = 32 << 10;

impl Plan for PythonPlan {
    const NAME: &str = "python";
    const WORKER_FLAG: Option<&str> = Some("--python");
    const OUTPUT_PARAMETERS: &[&str] = &["ranges", "gaps"];

    type Fields = PythonFields;
    type Params = Params;
    type Piece = Piece;
    type Tally = Tally;

    fn draft(fields: PythonFields, _: &Submitter<'_>) -> Result<Draft<Self>, Invalid> {
        draft::draft(fields)
    }

    fn prepare(&mut self, host: &dyn Host) -> Result<u64, Error> {
        self.source.prepare(host)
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
        if !matches!(self.source, Source::List(None)) {
            let cause = "the job is not open, so it takes no more items";
            return Err(Error::Failed(cause.into()));
        }
        more_items::add(&self.recipe, fields, position, host)
    }

    fn shown(&self) -> Value {
        json!({
            "function_name": self.function_name,
            "python_version": self.recipe.python_version,
            "runs_once": self.source.runs_once(),
            "runtime": self.recipe.runtime,
            "keep_going": self.keep_going,
            "forward_output": self.recipe.forward_output,
            "batches": self.recipe.batches,
            "requirements": requirements::all_without_secrets(&self.recipe.requirements),
            "env": self.recipe.env.keys().collect::<Vec<_>>(),
            "files": files::shown_names(self.files.as_ref()),
        })
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Params, Error> {
        let items = self.source.read(items, host)?;
        Ok(Params {
            recipe: self.recipe.clone(),
            files: files::digest_of(self.files.as_ref()),
            items,
        })
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        if let Content::Base64(Base64(framed)) = &piece.results {
            let expected = Extent {
                items: done.end - done.start,
                bytes: framed.len() as u64,
            };
            if frames::measure(&framed[..], done.start) != expected {
                let cause = format!("are not the frames of items {done:?}");
                return Err(Invalid::field("results", cause));
            }
            if !self.recipe.result_runs && frames::has_runs(framed) {
                let cause = "hold a run, and the job has no `result_runs`";
                return Err(Invalid::field("results", cause));
            }
        }
        if piece.value.to_string().len() > 2 * QUOTED_BYTES {
            return Err(Invalid::field("value", "is too long"));
        }
        Ok(())
    }

    fn uploads(piece: &Piece) -> Vec<UploadId> {
        Vec::from_iter(piece.results.upload_id())
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        let edits = tally
            .outcomes
            .add_successes(done.items, RESULTS, &piece.results);
        if self.source.runs_once() {
            tally.value = piece.value;
            tally.pickle = quoted_pickle(&piece.results);
        }
        Merged {
            edits,
            ..Merged::default()
        }
    }

    fn fail(&self, tally: &mut Tally, failure: Failure<'_>) -> Edits {
        tally.outcomes.failures.add(failure)
    }

    fn log_length(tally: &mut Tally) -> Option<&mut u64> {
        Some(&mut tally.outcomes.log_length)
    }

    fn retry(&self, tally: &mut Tally) {
        tally.outcomes.failures.retry();
    }

    fn summary(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        result(tally, FAILURES_IN_SUMMARY, &self.source, host)
    }

    fn conclude(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        result(tally, FAILURES_IN_RESULT, &self.source, host)
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        match query.get("format").map_or("pickles", String::as_str) {
            "pickles" => pickles::output(query, Runs::for_pickles(&self.recipe)),
            "runs" => pickles::output(query, Runs::Kept),
            "failures" => Ok(tally.outcomes.failures_output(&self.source)),
            other => {
                let cause =
                    format!("a python job has no format {other:?}; use pickles, runs or failures");
                Err(Invalid::field("format", cause))
            }
        }
    }

    fn item_reader(&self) -> Option<&dyn ItemReader> {
        Some(&self.source)
    }

    fn asset(
        &self,
        name: &str,
        request: &[u8],
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        let unknown = || {
            let cause = format!("a python job has no asset {name:?} for this request");
            Error::Failed(cause)
        };
        let request = str::from_utf8(request).map_err(|_| unknown())?;
        match name {
            files::ASSET => files::write_asset(host, out),
            RESULTS => pickles::write_all(Runs::for_pickles(&self.recipe), host, out),
            PARENT_ASSET => {
                let parent = request.parse().map_err(|_| unknown())?;
                host.asset_of(&parent, RESULTS, out)
            }
            ITEM_ASSET => {
                let index = request.parse().map_err(|_| unknown())?;
                source::write_item(index, host, out)
            }
            _ => Err(unknown()),
        }
    }
}

/// The pickle in the one frame of a job that runs once, if it is small enough to quote.
fn quoted_pickle(results: &Content) -> Option<Base64> {
    let Content::Base64(Base64(stored)) = results else {
        return None;
    };
    let mut frame = Vec::new();
    frames::expand(&stored[..], &mut frame).ok()?;
    let pickle = frame.get(frames::HEADER_BYTES..)?;
    if pickle.len() > QUOTED_BYTES {
        return None;
    }
    Some(Base64(pickle.into()))
}

/// A job's `partial_result` or its `result`, which differ only in how many failures they list.
fn result(
    tally: &Tally,
    max_failures: usize,
    source: &Source,
    host: &dyn Host,
) -> Result<Value, Error> {
    let mut result = tally.outcomes.result(max_failures, source, host)?;
    result["runs_once"] = source.runs_once().into();
    result["log_records"] = tally.outcomes.log_length.into();
    result["value"] = tally.value.clone();
    result["pickle"] = json!(tally.pickle);
    Ok(result)
}
