//! Task types with their own types hidden, so that one table can hold them all.

use std::{any::Any, io::Write, ops::Range};

use paceline_protocol::{Invalid, JobOptions, from_value_beside};
use serde_json::{Value, value::RawValue};
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{RefOr, Schema},
};

use crate::{
    Done, Draft, Edits, Error, Failure, Host, ItemSink, Merged, Output, Plan, Query, Submitter,
};

pub type Schemas = Vec<(String, RefOr<Schema>)>;
/// A draft whose plan has been written as JSON.
pub type StoredDraft = Draft<String>;

/// The scheduler's side of a task type.
#[derive(Clone, Copy)]
pub struct TaskType {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    pub worker_flag: Option<&'static str>,
    /// Checks the type's own fields of a new job.
    pub draft: fn(Value, &Submitter<'_>) -> Result<StoredDraft, Invalid>,
    /// Reads a stored plan.
    pub open: fn(&str) -> serde_json::Result<Box<dyn AnyPlan>>,
    /// Gives the schema of the type's fields, and collects those that it refers to.
    pub schema: fn(&mut Schemas) -> RefOr<Schema>,
}

impl TaskType {
    pub const fn new<P: Plan>() -> Self {
        Self {
            name: P::NAME,
            aliases: P::ALIASES,
            worker_flag: P::WORKER_FLAG,
            draft: draft::<P>,
            open: |stored| Ok(Box::new(serde_json::from_str::<P>(stored)?)),
            schema: |referred| {
                P::Fields::schemas(referred);
                P::Fields::schema()
            },
        }
    }
}

fn draft<P: Plan>(fields: Value, submitter: &Submitter<'_>) -> Result<StoredDraft, Invalid> {
    let Draft {
        plan,
        items,
        shape,
        paths,
        parents,
        uploads,
        edits,
    } = P::draft(from_value_beside(fields, JobOptions::FIELDS)?, submitter)?;
    let plan = serde_json::to_string(&plan).map_err(|error| Invalid::new(error.to_string()))?;
    Ok(Draft {
        plan,
        items,
        shape,
        paths,
        parents,
        uploads,
        edits,
    })
}

/// A [`Plan::Piece`] that has passed its check.
pub struct AnyPiece(Box<dyn Any + Send>);
/// A [`Plan::Tally`].
pub struct AnyTally(Box<dyn Any + Send>);

/// A [`Plan`] of any type. Pieces and tallies go back only to the plan that made them.
pub trait AnyPlan: Send + Sync {
    /// Prepares the plan, and gives its item count and its new stored form.
    fn prepare(&mut self, host: &dyn Host) -> Result<(u64, String), Error>;
    fn shown(&self) -> Value;
    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Box<RawValue>, Error>;
    fn check(&self, done: Range<u64>, result: &RawValue) -> Result<AnyPiece, Invalid>;
    /// Reads a stored tally, or starts one.
    fn tally(&self, stored: Option<&str>) -> serde_json::Result<AnyTally>;
    fn store(&self, tally: &AnyTally) -> serde_json::Result<String>;
    fn restore(&self, tally: &mut AnyTally, host: &dyn Host) -> Result<(), Error>;
    fn merge(&self, tally: &mut AnyTally, done: Done, piece: AnyPiece) -> Merged;
    fn fail(&self, tally: &mut AnyTally, failure: Failure<'_>) -> Edits;
    fn retry(&self, tally: &mut AnyTally);
    fn summary(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error>;
    fn conclude(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error>;
    fn output<'a>(&'a self, tally: &'a AnyTally, query: &Query) -> Result<Output<'a>, Invalid>;
    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error>;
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
        Ok((Plan::prepare(self, host)?, serde_json::to_string(self)?))
    }

    fn shown(&self) -> Value {
        Plan::shown(self)
    }

    fn params(&self, items: Range<u64>, host: &dyn Host) -> Result<Box<RawValue>, Error> {
        Ok(serde_json::value::to_raw_value(&Plan::params(
            self, items, host,
        )?)?)
    }

    fn check(&self, done: Range<u64>, result: &RawValue) -> Result<AnyPiece, Invalid> {
        let piece =
            serde_json::from_str(result.get()).map_err(|error| Invalid::new(error.to_string()))?;
        Plan::check(self, done, &piece)?;
        Ok(AnyPiece(Box::new(piece)))
    }

    fn tally(&self, stored: Option<&str>) -> serde_json::Result<AnyTally> {
        let tally: P::Tally = stored
            .map(serde_json::from_str)
            .transpose()?
            .unwrap_or_default();
        Ok(AnyTally(Box::new(tally)))
    }

    fn store(&self, tally: &AnyTally) -> serde_json::Result<String> {
        serde_json::to_string(tally.get::<P::Tally>())
    }

    fn restore(&self, tally: &mut AnyTally, host: &dyn Host) -> Result<(), Error> {
        Plan::restore(self, tally.get_mut(), host)
    }

    fn merge(&self, tally: &mut AnyTally, done: Done, piece: AnyPiece) -> Merged {
        Plan::merge(
            self,
            tally.get_mut(),
            done,
            *piece.0.downcast().expect(SAME_PLAN),
        )
    }

    fn fail(&self, tally: &mut AnyTally, failure: Failure<'_>) -> Edits {
        Plan::fail(self, tally.get_mut(), failure)
    }

    fn retry(&self, tally: &mut AnyTally) {
        Plan::retry(self, tally.get_mut());
    }

    fn summary(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error> {
        Plan::summary(self, tally.get(), host)
    }

    fn conclude(&self, tally: &AnyTally, host: &dyn Host) -> Result<Value, Error> {
        Plan::conclude(self, tally.get(), host)
    }

    fn output<'a>(&'a self, tally: &'a AnyTally, query: &Query) -> Result<Output<'a>, Invalid> {
        let known = P::OUTPUT_PARAMETERS.iter().copied().chain(["format"]);
        query
            .keys()
            .try_for_each(|name| Invalid::unless_known(name, known.clone()))?;
        Plan::output(self, tally.get(), query)
    }

    fn items(&self, host: &dyn Host, each: &mut ItemSink<'_>) -> Result<(), Error> {
        Plan::items(self, host, each)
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
