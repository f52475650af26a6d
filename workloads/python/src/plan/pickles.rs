//! What a python job gives back: the frames of its items' pickled results.

use std::{
    io::{self, BufReader, Write},
    ops::Range,
};

use paceline_protocol::Invalid;
use paceline_usercode::Content;
use paceline_workload::{Error, Host, Output, Query, WHOLE_STREAM, records, switch};

use crate::{frames, wire::Recipe};

/// This stream has a [`Content`] for every finished chunk. A job's children ask for all of it as
/// the asset of the same name.
pub const RESULTS: &str = "results";
const READ_BYTES: usize = 64 << 10;

/// What becomes of the runs among stored results.
#[derive(Clone, Copy)]
pub enum Runs {
    Kept,
    /// Each of their items gets a frame with a pickle.
    Expanded,
}

impl Runs {
    /// What gives one pickle for each item. The frames of a job that has no runs need not be read.
    pub fn for_pickles(recipe: &Recipe) -> Self {
        if recipe.result_runs {
            Self::Expanded
        } else {
            Self::Kept
        }
    }
}

/// The job's output for `format=pickles` and for `format=runs`.
pub fn output(query: &Query, runs: Runs) -> Result<Output<'static>, Invalid> {
    let ranges = match query.get("ranges") {
        Some(text) => parse_ranges(text)
            .ok_or_else(|| Invalid::field("ranges", "must be such as 0-10,25-"))?,
        None => vec![WHOLE_STREAM],
    };
    let stops_at_gap = switch(query, "gaps")? == Some(false);
    let write = move |host: &dyn Host, out: &mut dyn Write| {
        for range in ranges {
            write_range(range, stops_at_gap, runs, host, out)?;
        }
        Ok(())
    };
    Ok(Output {
        content_type: "application/vnd.paceline.pickles",
        extension: "pickles",
        write: Box::new(write),
    })
}

/// Writes the results of all finished items.
pub fn write_all(runs: Runs, host: &dyn Host, out: &mut dyn Write) -> Result<(), Error> {
    write_range(WHOLE_STREAM, false, runs, host, out)
}

/// Reads a list such as `0-10,25-`.
fn parse_ranges(text: &str) -> Option<Vec<Range<u64>>> {
    let mut ranges = Vec::new();
    for range in text.split(',') {
        let (start, end) = range.split_once('-')?;
        let start = start.parse().ok()?;
        let end = match end {
            "" => WHOLE_STREAM.end,
            end => end.parse().ok()?,
        };
        ranges.push(start..end);
    }
    Some(ranges)
}

/// Writes the results of every chunk that overlaps the range, so they may begin before it does.
fn write_range(
    range: Range<u64>,
    stops_at_gap: bool,
    runs: Runs,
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
        let content: Content = serde_json::from_slice(&record.data)?;
        let mut stored = content.open(host)?;
        match runs {
            Runs::Kept => drop(io::copy(&mut stored, out)?),
            Runs::Expanded => frames::expand(BufReader::with_capacity(READ_BYTES, stored), out)?,
        }
    }
    Ok(())
}
