//! A walk job's fields, as its user writes them.

use paceline_protocol::{Count, Invalid, Text, from_value};
use paceline_workload::Globs;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::{EntryType, paths};

const MAX_ROOTS: usize = 1000;
const MAX_ROOT_BYTES: usize = 4095;

/// Audits file trees.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = WalkFields)]
pub struct Fields {
    /// The roots: absolute paths, as the workers' `--allow-path` names them.
    #[schema(value_type = Option<Vec<Text>>)]
    paths: Option<OneOrMany<Text>>,
    /// One root.
    path: Option<Text>,
    /// Globs of entries to leave out, with all that is under them.
    #[schema(value_type = Option<Vec<String>>)]
    exclude: Option<OneOrMany<String>>,
    /// Stays out of other file systems that are mounted under a root.
    one_file_system: Option<bool>,
    /// Goes no more than this many levels below a root.
    max_depth: Option<Count>,
    /// Keeps a listing: `true` for every regular file, or an object of filters.
    #[schema(value_type = Option<ListForm>)]
    list: Option<Value>,
}

#[derive(ToSchema)]
#[serde(untagged)]
#[schema(as = WalkList)]
#[expect(
    dead_code,
    reason = "it gives the schema; `list` is read in two steps, for better messages"
)]
enum ListForm {
    All(bool),
    Filtered(Box<ListFilters>),
}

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

/// A list, whose brackets may be left out around one element.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct OneOrMany<T>(pub Vec<T>);

impl<'de, T: serde::de::DeserializeOwned> Deserialize<'de> for OneOrMany<T> {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let elements = match Value::deserialize(from)? {
            Value::Array(elements) => elements,
            one => vec![one],
        };
        let read = elements
            .into_iter()
            .map(serde_json::from_value)
            .collect::<Result<_, _>>();
        read.map(Self).map_err(serde::de::Error::custom)
    }
}

/// The checked fields that hold for every chunk.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Options {
    pub exclude: Vec<String>,
    pub one_file_system: bool,
    pub max_depth: Option<u64>,
    pub list: Option<ListFilters>,
}

impl Options {
    /// Whether a walk may leave out part of what is under a root.
    pub fn prunes(&self) -> bool {
        self.one_file_system || self.max_depth.is_some() || !self.exclude.is_empty()
    }
}

impl Fields {
    /// The roots and the options.
    pub fn check(self) -> Result<(Vec<Text>, Options), Invalid> {
        let (field, given) = match (self.paths, self.path) {
            (Some(_), Some(_)) => {
                return Err(Invalid::field("path", "give `path` or `paths`, not both"));
            }
            (None, Some(path)) => ("path", vec![path]),
            (paths, None) => ("paths", paths.map_or_else(Vec::new, |paths| paths.0)),
        };
        if !(1..=MAX_ROOTS).contains(&given.len()) {
            let cause = format!(
                "give from 1 to {MAX_ROOTS} directories to walk, not {}",
                given.len()
            );
            return Err(Invalid::field(field, cause));
        }
        let roots = given
            .iter()
            .map(|path| root(&path.0).map_err(|cause| Invalid::field(field, cause)));
        let roots = roots.collect::<Result<_, _>>()?;

        let exclude = self.exclude.map_or_else(Vec::new, |globs| globs.0);
        Globs::new(&exclude).map_err(|cause| Invalid::field("exclude", cause))?;
        let list = match self.list {
            None | Some(Value::Bool(false)) => None,
            Some(Value::Bool(true)) => Some(ListFilters::default()),
            Some(filters @ Value::Object(_)) => Some(
                from_value(filters)
                    .and_then(ListFilters::check)
                    .map_err(|fault| fault.inside("list"))?,
            ),
            Some(_) => {
                return Err(Invalid::field(
                    "list",
                    r#"give true, or filters such as {"glob": "*.tmp"}"#,
                ));
            }
        };
        let one_file_system = self.one_file_system.unwrap_or(false);
        Ok((
            roots,
            Options {
                exclude,
                one_file_system,
                max_depth: self.max_depth.map(|depth| depth.0),
                list,
            },
        ))
    }
}

fn root(given: &[u8]) -> Result<Text, String> {
    if given.len() > MAX_ROOT_BYTES {
        return Err(format!(
            "a root may have {MAX_ROOT_BYTES} bytes, not {}",
            given.len()
        ));
    }
    let shown = paths::printable(given);
    if !given.starts_with(b"/") {
        return Err(format!(
            "\"{shown}\" is not an absolute path; start it with /"
        ));
    }
    let mut path = b"/".to_vec();
    for name in paths::names(given).filter(|&name| name != b".") {
        if !paths::is_name(name) {
            return Err(format!(
                "\"{shown}\" has `..` or a NUL in it; name the directory directly"
            ));
        }
        paths::push(&mut path, name);
    }
    Ok(Text(path))
}

impl ListFilters {
    /// A listing may feed a purge, so a filter that cannot mean what its author meant is refused.
    fn check(self) -> Result<Self, Invalid> {
        let lengths = [
            ("types", self.types.as_ref().map(|list| list.0.len())),
            ("glob", self.glob.as_ref().map(|list| list.0.len())),
            ("owner", self.owner.as_ref().map(|list| list.0.len())),
        ];
        if let Some((field, _)) = lengths.into_iter().find(|&(_, length)| length == Some(0)) {
            return Err(Invalid::field(
                field,
                "an empty list matches nothing; fill it or leave it out",
            ));
        }
        if let Some(globs) = &self.glob {
            Globs::new(&globs.0).map_err(|cause| Invalid::field("glob", cause))?;
        }
        let (older, newer) = (self.older_than_days, self.newer_than_days);
        for (field, days) in [("older_than_days", older), ("newer_than_days", newer)] {
            if let Some(days) = days.filter(|&days| days < 0.0) {
                return Err(Invalid::field(
                    field,
                    format!("must be 0 or more, not {days}"),
                ));
            }
        }
        if let Some((older, newer)) = older.zip(newer).filter(|(older, newer)| older >= newer) {
            let cause = format!("nothing is older than {older} days and newer than {newer}");
            return Err(Invalid::field("newer_than_days", cause));
        }
        if let Some((min, max)) = self
            .min_bytes
            .zip(self.max_bytes)
            .filter(|(min, max)| min > max)
        {
            return Err(Invalid::field(
                "max_bytes",
                format!("{} is less than min_bytes, {}", max.0, min.0),
            ));
        }
        Ok(self)
    }
}
