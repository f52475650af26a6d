//! The scheduler's side of a walk.

use std::{
    io::{self, Write},
    ops::Range,
};

use paceline_protocol::{Invalid, Text, Time};
use paceline_workload::{
    Done, Draft, Error, Host, ItemSink, Kind, Merged, Output, Plan, Query, Shape, Submitter,
    records,
};
use serde_json::{
    Value, json,
    value::{RawValue, to_raw_value},
};

use crate::{
    fields::Fields,
    output,
    piece::Piece,
    report::Entry,
    stuck,
    tally::{Detail, Tally, notices, report, streams},
    unit::{Params, Unit},
    walk::{HANG_TIMEOUT_CAPABILITY, Options, Walk},
};

/// A chunk's params take no further unit once they are this long.
const PARAMS_BYTES: usize = 256 << 10;

impl Plan for Walk {
    const NAME: &'static str = "walk";
    const WORKER_FLAG: Option<&'static str> = Some("--allow-path");
    const OUTPUT_PARAMETERS: &[&str] = &[
        "table",
        "follow",
        "strict",
        "path",
        "path_base64",
        "depth",
        "since",
    ];

    type Fields = Fields;
    type Params = Params<Box<RawValue>>;
    type Piece = Piece;
    type Tally = Tally;

    fn draft(fields: Fields, _: &Submitter<'_>) -> Result<Draft<Self>, Invalid> {
        let walk = fields.check()?;
        let paths = walk.roots.iter().map(Text::to_string).collect();
        let shape = Shape {
            kind: Kind::Discovering,
            max_chunk_items: 64,
            ..Shape::BUILT_IN
        };
        let mut capabilities = Vec::new();
        if walk.options.hang_timeout_seconds.is_some_and(|it| it > 0.0) {
            capabilities.push(HANG_TIMEOUT_CAPABILITY.into());
        }
        Ok(Draft {
            paths,
            capabilities,
            ..Draft::new(walk, None, shape)
        })
    }

    /// Ages count from here, since a job may wait long after it is drafted.
    fn prepare(&mut self, _: &dyn Host) -> Result<u64, Error> {
        self.as_of = Time::now().0.as_second();
        Ok(1)
    }

    fn shown(&self) -> Value {
        let Options {
            exclude,
            one_file_system,
            stop_depth,
            shown_depth,
            hang_timeout_seconds,
            list,
        } = &self.options;
        json!({
            "paths": self.roots,
            "exclude": exclude,
            "one_file_system": one_file_system,
            "max_depth": shown_depth.or(*stop_depth),
            "stop_depth": stop_depth,
            "hang_timeout_seconds": hang_timeout_seconds,
            "ignore_errors": self.ignore_errors,
            "list": list.as_ref().map_or(json!(false), |filters| json!(filters)),
        })
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Self::Params, Error> {
        let units = if items.start == 0 {
            vec![to_raw_value(&Unit::Roots(self.roots.clone()))?]
        } else {
            stored_units(items, host)?
        };
        Ok(Params {
            options: self.options.for_workers(),
            as_of: self.as_of,
            units,
        })
    }

    fn check(&self, done: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
        piece.check(done.end - done.start)
    }

    fn merge(&self, tally: &mut Tally, done: Done, piece: Piece) -> Merged {
        tally.merge(done.items, piece, self)
    }

    fn restore(&self, tally: &mut Tally, host: &dyn Host) -> Result<(), Error> {
        tally.restore(host)
    }

    fn summary(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        let report = report(tally, self, Detail::Partial, host)?;
        Ok(serde_json::to_value(report)?)
    }

    fn waiting_reason(&self, host: &dyn Host) -> Result<Option<String>, Error> {
        notices::waiting_reason(host)
    }

    fn conclude(&self, tally: &Tally, host: &dyn Host) -> Result<Value, Error> {
        let report = report(tally, self, Detail::Result, host)?;
        Ok(serde_json::to_value(report)?)
    }

    fn output<'a>(&'a self, tally: &'a Tally, query: &Query) -> Result<Output<'a>, Invalid> {
        output::choose(self, tally, query)
    }

    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error> {
        if self.options.list.is_none() {
            return Err(Error::Failed(format!(
                "the walk gives no items: {}",
                output::NO_LISTING
            )));
        }
        if !self.ignore_errors {
            output::check_no_gaps(self, host)?;
        }
        streams::stored::<Entry>(host, streams::LISTING).try_for_each(|entry| each(&entry?.path.0))
    }

    fn asset(
        &self,
        name: &str,
        request: &[u8],
        host: &dyn Host,
        _: &mut dyn Write,
    ) -> Result<(), Error> {
        if name != stuck::ASSET {
            return Err(Error::Failed(format!("a walk has no asset {name:?}")));
        }
        notices::receive(request, host)
    }
}

/// The units with these numbers, from the first on, until one is missing or there are enough.
fn stored_units(items: Range<u64>, host: &dyn Host) -> Result<Vec<Box<RawValue>>, Error> {
    let mut units = Vec::new();
    let mut bytes = 0;
    let stored = records(host, streams::UNITS, items.clone());
    for (item, record) in items.clone().zip(stored) {
        let record = record?;
        if record.range.start != item || bytes > PARAMS_BYTES {
            break;
        }
        bytes += record.data.len();
        units.push(serde_json::from_slice(&record.data)?);
    }
    if units.is_empty() {
        let missing = format!("unit {} of the walk is not in the store", items.start);
        return Err(io::Error::new(io::ErrorKind::NotFound, missing).into());
    }
    Ok(units)
}
