//! The filters in a walk job's `list` field, and their checks.

use paceline_protocol::{Count, Invalid};
use paceline_workload::Globs;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{one_or_many::OneOrMany, report::EntryType};

/// What an entry must be to be listed. It must pass every filter that is given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = WalkListFilters)]
pub struct ListFilters {
    /// Only regular files by default.
    #[schema(value_type = Option<Vec<EntryType>>)]
    pub types: Option<OneOrMany<EntryType>>,
    /// Globs, of which one must match.
    #[schema(value_type = Option<Vec<String>>)]
    pub glob: Option<OneOrMany<String>>,
    pub min_bytes: Option<Count>,
    pub max_bytes: Option<Count>,
    pub older_than_days: Option<f64>,
    pub newer_than_days: Option<f64>,
    /// The time that the two ages go by.
    pub age_by: AgeBy,
    /// User names or ids, of which one must own the entry.
    #[schema(value_type = Option<Vec<Owner>>)]
    pub owner: Option<OneOrMany<Owner>>,
    /// The shortest name to list, without its directory.
    pub min_name_bytes: Option<Count>,
    /// Only names that are not UTF-8.
    pub invalid_encoding: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = WalkAgeBy)]
pub enum AgeBy {
    #[default]
    Modified,
    Accessed,
    Changed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a user's name or id")]
#[schema(as = WalkOwner)]
pub enum Owner {
    Id(u32),
    Name(String),
}

impl ListFilters {
    /// A listing may feed a purge, so a filter that cannot mean what its author meant is refused.
    pub fn check(self) -> Result<Self, Invalid> {
        check_not_empty("types", self.types.as_deref())?;
        check_not_empty("glob", self.glob.as_deref())?;
        check_not_empty("owner", self.owner.as_deref())?;
        if let Some(globs) = &self.glob {
            Globs::new(globs).map_err(|cause| Invalid::field("glob", cause))?;
        }
        check_not_negative("older_than_days", self.older_than_days)?;
        check_not_negative("newer_than_days", self.newer_than_days)?;
        if let Some(older) = self.older_than_days
            && let Some(newer) = self.newer_than_days
            && older >= newer
        {
            let cause = format!("nothing is older than {older} days and newer than {newer}");
            return Err(Invalid::field("newer_than_days", cause));
        }
        if let Some(Count(min)) = self.min_bytes
            && let Some(Count(max)) = self.max_bytes
            && min > max
        {
            let cause = format!("{max} is less than min_bytes, {min}");
            return Err(Invalid::field("max_bytes", cause));
        }
        Ok(self)
    }
}

fn check_not_empty<T>(field: &str, list: Option<&[T]>) -> Result<(), Invalid> {
    match list {
        Some([]) => Err(Invalid::field(
            field,
            "an empty list matches nothing; fill it or leave it out",
        )),
        _ => Ok(()),
    }
}

fn check_not_negative(field: &str, days: Option<f64>) -> Result<(), Invalid> {
    match days {
        Some(days) if days < 0.0 => Err(Invalid::field(
            field,
            format!("must be 0 or more, not {days}"),
        )),
        _ => Ok(()),
    }
}
