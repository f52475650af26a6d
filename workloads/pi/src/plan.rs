//! The scheduler's side: a job's fields, and how counts become an estimate.

use std::{io::Write, ops::Range};

use paceline_protocol::{Count, Invalid};
use paceline_workload::{Done, Draft, Error, Host, Merged, Output, Plan, Query, Shape, Submitter};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::wire::{Params, Piece};

/// The most points that a job may have.
pub const MAX_POINTS: u64 = 1_000_000_000_000_000;

/// A few milliseconds on vector code, so that a tiny job is one chunk.
const FIRST_CHUNK_POINTS: u32 = 1 << 24;

/// Estimates pi from random points.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PiFields {
    /// How many points to draw, from 1 to 10^15.
    points: Count,
    /// The same seed and points always give the same count. Random if absent.
    seed: Option<Count>,
}

/// A pi job's plan.
#[derive(Serialize, Deserialize)]
pub struct Pi {
    points: u64,
    seed: u64,
}

/// The counts so far.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    inside: u64,
    points: u64,
    /// `inside` and `points` each time that the points had grown by an eighth, which gives a few
    /// hundred entries at most.
    trace: Vec<(u64, u64)>,
}

impl Plan for Pi {
    const NAME: &'static str = "pi";
    const ALIASES: &'static [&'static str] = &["calculate_pi"];

    type Fields = PiFields;
    type Params = Params;
    type Piece = Piece;
    type Tally = Tally;

    fn draft(fields: PiFields, _submitter: &Submitter<'_>) -> Result<Draft<Self>, Invalid> {
        let points = fields.points.within("points", 1, MAX_POINTS)?;
        // JavaScript would round a seed of more than 53 bits, and the job could then not be
        // repeated.
        let seed = fields
            .seed
            .map_or_else(|| rand::random_range(0..1 << 53), |seed| seed.0);
        let shape = Shape {
            first_chunk_items: FIRST_CHUNK_POINTS,
            item_cost: Some(1.0),
            ..Shape::BUILT_IN
        };
        Ok(Draft::new(Self { points, seed }, Some(points), shape))
    }

    fn shown(&self) -> Value {
        json!(self)
    }

    fn params(&self, _items: Range<u64>, _host: &dyn Host) -> Result<Params, Error> {
        Ok(Params { seed: self.seed })
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        let Count(inside) = piece.inside;
        let done = done.end - done.start;
        if inside > done {
            return Err(Invalid::field(
                "inside",
                format!("{inside} is more than the {done} points done"),
            ));
        }
        Ok(())
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        tally.inside += piece.inside.0;
        tally.points += done.items.end - done.items.start;
        let has_grown = tally
            .trace
            .last()
            .is_none_or(|&(_, points)| tally.points > points + points / 8);
        if has_grown {
            tally.trace.push((tally.inside, tally.points));
        }
        Merged::default()
    }

    fn summary(&self, tally: &Tally, _host: &dyn Host) -> Result<Value, Error> {
        Ok(self.estimate(tally.inside, tally.points))
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        if query.get("format").is_some_and(|format| format != "json") {
            return Err(Invalid::field(
                "format",
                "a pi job has only json: its estimates along the way",
            ));
        }
        let mut estimates = Vec::new();
        for &(inside, points) in &tally.trace {
            if points < tally.points {
                estimates.push(self.estimate(inside, points));
            }
        }
        if tally.points > 0 {
            estimates.push(self.estimate(tally.inside, tally.points));
        }
        let estimates = Value::Array(estimates);
        let write =
            Box::new(move |_: &dyn Host, out: &mut dyn Write| Ok(writeln!(out, "{estimates}")?));
        Ok(Output {
            content_type: "application/json",
            extension: "json",
            write,
        })
    }
}

impl Pi {
    /// The job's result for these counts. With no points, the estimate and its error are null.
    fn estimate(&self, inside: u64, points: u64) -> Value {
        let share = (points > 0).then(|| inside as f64 / points as f64);
        json!({
            "estimate": share.map(|share| 4.0 * share),
            "inside": inside,
            "points": points,
            "standard_error": share.map(|share| 4.0 * (share * (1.0 - share) / points as f64).sqrt()),
            "seed": self.seed,
        })
    }
}
