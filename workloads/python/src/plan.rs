//! The scheduler's side of a python job.

use std::{
    io::{self, BufReader, Write},
    ops::Range,
};

use paceline_protocol::{Base64, Invalid, Text, UploadId};
use paceline_usercode::{
    Content,
    failures::{self, FailedItem, Failures},
    files::{self, StoredFiles},
    pages,
};
use paceline_workload::{
    Done, Draft, Edits, Error, Failure, Host, Merged, Output, Plan, Query, Submitter, WHOLE_STREAM,
    records, switch,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::{
    draft::{self, PythonFields, PythonRange},
    frames,
    wire::{ChunkItems, ITEM, PARENT, Params, Piece, Recipe},
};

const RESULTS: &str = "results";
/// The most items, in bytes, that one chunk's params carry.
const CHUNK_ITEM_BYTES: usize = 1 << 20;
/// The most that a job's `result` quotes of the pickle and of the value of a job that runs once.
const QUOTED_BYTES: usize = 32 << 10;

#[derive(Serialize, Deserialize)]
pub struct PythonPlan {
    pub recipe: Recipe,
    pub function_name: Option<String>,
    pub source: Source,
    pub files: Option<StoredFiles>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    None,
    Range(PythonRange),
    /// In pages, which come from this upload if there is one.
    List(Option<UploadId>),
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    succeeded: u64,
    failures: Failures,
    value: Value,
    pickle: Option<Base64>,
}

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
        let Source::List(Some(upload)) = &self.source else {
            return Err(Error::Failed("this job's items need no preparing".into()));
        };
        let pages = draft::page(BufReader::new(host.upload(upload)?), |pages| {
            pages.spill(host)
        })?;
        let count = pages.count();
        host.write(pages.finish())?;
        Ok(count)
    }

    fn shown(&self) -> Value {
        json!({
            "function_name": self.function_name,
            "python_version": self.recipe.python_version,
            "runs_once": self.runs_once(),
            "env": self.recipe.env.keys().collect::<Vec<_>>(),
            "files": self.files.as_ref().map_or(&[][..], |files| &files.names),
        })
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Params, Error> {
        let items = match self.source {
            Source::None => ChunkItems::None,
            Source::Range(PythonRange { start, step, .. }) => ChunkItems::Range { start, step },
            Source::List(_) => {
                let (pickles, mut framed) = (
                    pages::read(host, items.clone(), CHUNK_ITEM_BYTES)?,
                    Vec::new(),
                );
                let small = items
                    .zip(&pickles)
                    .take_while(|(_, pickle)| pickle.len() <= CHUNK_ITEM_BYTES);
                small.for_each(|(index, pickle)| frames::push(&mut framed, index, pickle));
                if framed.is_empty() {
                    ChunkItems::Large
                } else {
                    ChunkItems::Frames(Base64(framed))
                }
            }
        };
        Ok(Params {
            recipe: self.recipe.clone(),
            files: self.files.as_ref().map(|files| files.digest.clone()),
            items,
        })
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        match &piece.results {
            Content::Base64(framed)
                if frames::count(&framed.0[..], done.start)
                    != (done.end - done.start, framed.0.len() as u64) =>
            {
                Err(Invalid::field(
                    "results",
                    format!("are not the frames of items {done:?}"),
                ))
            }
            _ if piece.value.to_string().len() > 2 * QUOTED_BYTES => {
                Err(Invalid::field("value", "is too long"))
            }
            _ => Ok(()),
        }
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        tally.succeeded += done.items.end - done.items.start;
        let mut edits = tally.failures.forget(done.items.clone());
        edits.put(
            RESULTS,
            done.items,
            serde_json::to_vec(&piece.results).expect("plain data"),
        );
        if self.runs_once() {
            tally.value = piece.value;
            if let Content::Base64(Base64(framed)) = piece.results {
                tally.pickle = framed
                    .get(frames::HEADING_BYTES..)
                    .filter(|it| it.len() <= QUOTED_BYTES)
                    .map(|it| Base64(it.into()));
            }
        }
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
        self.result(tally, host, failures::IN_RESULT)
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        match query.get("format").map_or("pickles", String::as_str) {
            "pickles" => {
                let ranges = query
                    .get("ranges")
                    .map_or(Some(vec![WHOLE_STREAM]), |text| {
                        text.split(',').map(range).collect()
                    });
                let ranges =
                    ranges.ok_or_else(|| Invalid::field("ranges", "must be such as 0-10,25-"))?;
                let stops_at_gap = switch(query, "gaps")? == Some(false);
                let write = move |host: &dyn Host, out: &mut dyn Write| {
                    ranges
                        .into_iter()
                        .try_for_each(|range| write_results(range, stops_at_gap, host, out))
                };
                Ok(Output {
                    content_type: "application/vnd.paceline.pickles",
                    extension: "pickles",
                    write: Box::new(write),
                })
            }
            "failures" => Ok(Output {
                content_type: "application/x-ndjson",
                extension: "jsonl",
                write: Box::new(|host, out| {
                    tally
                        .failures
                        .write_all(host, &|failed| self.name(failed), out)
                }),
            }),
            other => Err(Invalid::field(
                "format",
                format!("a python job has no format {other:?}; use pickles or failures"),
            )),
        }
    }

    fn asset(
        &self,
        name: &str,
        request: &[u8],
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        let unknown = || {
            Error::Failed(format!(
                "a python job has no asset {name:?} for this request"
            ))
        };
        let asked = str::from_utf8(request).map_err(|_| unknown())?;
        match name {
            files::ASSET => files::write_asset(host, out),
            RESULTS => write_results(WHOLE_STREAM, false, host, out),
            PARENT => host.asset_of(&asked.parse().map_err(|_| unknown())?, RESULTS, out),
            ITEM => {
                let (index, mut framed) =
                    (asked.parse::<u64>().map_err(|_| unknown())?, Vec::new());
                pages::read(host, index..index.saturating_add(1), 0)?
                    .iter()
                    .for_each(|pickle| frames::push(&mut framed, index, pickle));
                Ok(out.write_all(&framed)?)
            }
            _ => Err(unknown()),
        }
    }
}

impl PythonPlan {
    fn runs_once(&self) -> bool {
        matches!(self.source, Source::None)
    }

    fn result(&self, tally: &Tally, host: &dyn Host, most_failures: usize) -> Result<Value, Error> {
        Ok(json!({
            "succeeded": tally.succeeded,
            "failed": tally.failures.count,
            "failures": tally.failures.first(most_failures, host, &|failed| self.name(failed))?,
            "runs_once": self.runs_once(),
            "value": tally.value,
            "pickle": tally.pickle,
        }))
    }

    /// Only an interpreter can show a pickled item, and one that has died cannot.
    fn name(&self, failed: &FailedItem) -> Result<Option<Text>, Error> {
        let name = match (&self.source, failed.detail["item"].as_str()) {
            (Source::None, _) => return Ok(None),
            (_, Some(shown)) => shown.into(),
            (Source::Range(range), None) => (i128::from(range.start)
                + i128::from(range.step) * i128::from(failed.index))
            .to_string(),
            (Source::List(_), None) => format!("at index {}", failed.index),
        };
        Ok(Some(Text(name.into_bytes())))
    }
}

fn range(text: &str) -> Option<Range<u64>> {
    let (start, end) = text.split_once('-')?;
    Some(
        start.parse().ok()?..if end.is_empty() {
            WHOLE_STREAM.end
        } else {
            end.parse().ok()?
        },
    )
}

/// Whole chunks are written, so the first may begin before the range does.
fn write_results(
    range: Range<u64>,
    stops_at_gap: bool,
    host: &dyn Host,
    out: &mut dyn Write,
) -> Result<(), Error> {
    let mut next = range.start;
    for record in records(host, RESULTS, range) {
        let record = record?;
        if stops_at_gap && record.range.start > next {
            break;
        }
        next = record.range.end;
        io::copy(
            &mut serde_json::from_slice::<Content>(&record.data)?.open(host)?,
            out,
        )?;
    }
    Ok(())
}
