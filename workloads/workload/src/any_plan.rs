//! Plans with their own types hidden, so that the scheduler treats every task type alike.

use std::{any::Any, io::Write, ops::Range};

use paceline_protocol::{Invalid, UploadId};
use serde_json::{
    Value,
    value::{RawValue, to_raw_value},
};

use crate::{
    draft::{AddedItems, ItemsPosition, JobFields},
    error::Error,
    host::{Host, ItemSink},
    item_reader::ItemReader,
    output::{Output, Query},
    plan::{Done, Failure, Merged, Plan},
    records::Edits,
};

/// A [`Plan::Piece`] that has passed its check.
pub struct AnyPiece {
    piece: Box<dyn Any + Send>,
    /// What [`Plan::uploads`] gives for it.
    pub uploads: Vec<UploadId>,
}

/// A [`Plan::Tally`].
pub struct AnyTally(Box<dyn Any + Send>);

/// A [`Plan`] of any type. Pieces and tallies go back only to the plan that made them.
///
/// A method without a comment does what [`Plan`]'s method of the same name does.
pub trait AnyPlan: Send + Sync {
    /// Prepares the plan, and gives its item count and its new stored form.
    fn prepare(&mut self, host: &dyn Host) -> Result<(u64, String), Error>;
    fn reuse(
        &self,
        tally: &mut AnyTally,
        total: u64,
        host: &dyn Host,
    ) -> Result<Vec<Range<u64>>, Error>;
    fn like(&self, changes: JobFields, total: u64, host: &dyn Host) -> Result<JobFields, Error>;
    fn add_items(
        &self,
        fields: Value,
        position: ItemsPosition,
        host: &dyn Host,
    ) -> Result<Result<AddedItems, Invalid>, Error>;
    fn shown(&self) -> Value;
    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Box<RawValue>, Error>;
    fn check(&self, done: Range<u64>, result: &RawValue) -> Result<AnyPiece, Invalid>;
    /// Reads a stored tally, or starts one.
    fn tally(&self, stored: Option<&str>) -> serde_json::Result<AnyTally>;
    /// Writes a tally in the form that [`AnyPlan::tally`] reads.
    fn store(&self, tally: &AnyTally) -> serde_json::Result<String>;
    fn restore(&self, tally: &mut AnyTally, host: &dyn Host) -> Result<(), Error>;
    fn merge(&self, tally: &mut AnyTally, done: Done, piece: AnyPiece) -> Merged;
    fn fail(&self, tally: &mut AnyTally, failure: Failure<'_>) -> Edits;
    fn log_length<'a>(&self, tally: &'a mut AnyTally) -> Option<&'a mut u64>;
    fn retry(&self, tally: &mut AnyTally);
    fn summary(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error>;
    fn waiting_reason(&self, host: &dyn Host) -> Result<Option<String>, Error>;
    fn conclude(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error>;
    fn output<'a>(&'a self, tally: &'a AnyTally, query: &Query) -> Result<Output<'a>, Invalid>;
    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error>;
    fn item_reader(&self) -> Option<&dyn ItemReader>;
    fn asset(
        &self,
        name: &str,
        request: &[u8],
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error>;
}

const SAME_PLAN: &str = "a piece or a tally goes back to the plan that made it";

impl AnyTally {
    fn get<T: 'static>(&self) -> &T {
        self.0.downcast_ref().expect(SAME_PLAN)
    }

    fn get_mut<T: 'static>(&mut self) -> &mut T {
        self.0.downcast_mut().expect(SAME_PLAN)
    }
}

impl<P: Plan> AnyPlan for P {
    fn prepare(&mut self, host: &dyn Host) -> Result<(u64, String), Error> {
        let items = Plan::prepare(self, host)?;
        Ok((items, serde_json::to_string(self)?))
    }

    fn reuse(
        &self,
        tally: &mut AnyTally,
        total: u64,
        host: &dyn Host,
    ) -> Result<Vec<Range<u64>>, Error> {
        Plan::reuse(self, tally.get_mut(), total, host)
    }

    fn like(&self, changes: JobFields, total: u64, host: &dyn Host) -> Result<JobFields, Error> {
        Plan::like(self, changes, total, host)
    }

    fn add_items(
        &self,
        fields: Value,
        position: ItemsPosition,
        host: &dyn Host,
    ) -> Result<Result<AddedItems, Invalid>, Error> {
        Plan::add_items(self, fields, position, host)
    }

    fn shown(&self) -> Value {
        Plan::shown(self)
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Box<RawValue>, Error> {
        let params = Plan::params(self, items, host)?;
        Ok(to_raw_value(&params)?)
    }

    fn check(&self, done: Range<u64>, result: &RawValue) -> Result<AnyPiece, Invalid> {
        let piece =
            serde_json::from_str(result.get()).map_err(|error| Invalid::new(error.to_string()))?;
        Plan::check(self, done, &piece)?;
        Ok(AnyPiece {
            uploads: P::uploads(&piece),
            piece: Box::new(piece),
        })
    }

    fn tally(&self, stored: Option<&str>) -> serde_json::Result<AnyTally> {
        let tally = match stored {
            Some(stored) => serde_json::from_str(stored)?,
            None => P::Tally::default(),
        };
        Ok(AnyTally(Box::new(tally)))
    }

    fn store(&self, tally: &AnyTally) -> serde_json::Result<String> {
        serde_json::to_string(tally.get::<P::Tally>())
    }

    fn restore(&self, tally: &mut AnyTally, host: &dyn Host) -> Result<(), Error> {
        Plan::restore(self, tally.get_mut(), host)
    }

    fn merge(&self, tally: &mut AnyTally, done: Done, piece: AnyPiece) -> Merged {
        let piece = *piece.piece.downcast().expect(SAME_PLAN);
        Plan::merge(self, tally.get_mut(), done, piece)
    }

    fn fail(&self, tally: &mut AnyTally, failure: Failure<'_>) -> Edits {
        Plan::fail(self, tally.get_mut(), failure)
    }

    fn log_length<'a>(&self, tally: &'a mut AnyTally) -> Option<&'a mut u64> {
        P::log_length(tally.get_mut())
    }

    fn retry(&self, tally: &mut AnyTally) {
        Plan::retry(self, tally.get_mut());
    }

    fn summary(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error> {
        Plan::summary(self, tally.get(), host)
    }

    fn waiting_reason(&self, host: &dyn Host) -> Result<Option<String>, Error> {
        Plan::waiting_reason(self, host)
    }

    fn conclude(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error> {
        Plan::conclude(self, tally.get(), host)
    }

    fn output<'a>(&'a self, tally: &'a AnyTally, query: &Query) -> Result<Output<'a>, Invalid> {
        let known = P::OUTPUT_PARAMETERS.iter().copied().chain(["format"]);
        for name in query.keys() {
            Invalid::unless_known(name, known.clone())?;
        }
        Plan::output(self, tally.get(), query)
    }

    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error> {
        Plan::items(self, host, each)
    }

    fn item_reader(&self) -> Option<&dyn ItemReader> {
        Plan::item_reader(self)
    }

    fn asset(
        &self,
        name: &str,
        request: &[u8],
        host: &dyn Host,
        out: &mut dyn Write,
    ) -> Result<(), Error> {
        Plan::asset(self, name, request, host, out)
    }
}
