//! A walk job's fields, as its user writes them.

use paceline_protocol::{Count, Invalid, Text, from_value};
use paceline_workload::Globs;
use serde::Deserialize;
use serde_json::Value;
use utoipa::ToSchema;

use crate::{
    list_filters::ListFilters,
    one_or_many::OneOrMany,
    paths,
    walk::{Options, Walk},
};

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

impl Fields {
    /// Fills in the defaults, and refuses what cannot be meant.
    pub fn check(self) -> Result<Walk, Invalid> {
        let roots = check_roots(self.paths, self.path)?;
        let exclude = self.exclude.map_or_else(Vec::new, |globs| globs.0);
        Globs::new(&exclude).map_err(|cause| Invalid::field("exclude", cause))?;
        let options = Options {
            exclude,
            one_file_system: self.one_file_system.unwrap_or(false),
            max_depth: self.max_depth.map(|depth| depth.0),
            list: check_list(self.list)?,
        };
        Ok(Walk {
            roots,
            options,
            as_of: 0,
        })
    }
}

fn check_roots(paths: Option<OneOrMany<Text>>, path: Option<Text>) -> Result<Vec<Text>, Invalid> {
    let field = if path.is_some() { "path" } else { "paths" };
    let given = match (paths, path) {
        (Some(_), Some(_)) => {
            return Err(Invalid::field(field, "give `path` or `paths`, not both"));
        }
        (Some(OneOrMany(paths)), None) => paths,
        (None, Some(path)) => vec![path],
        (None, None) => Vec::new(),
    };
    let count = given.len();
    if !(1..=MAX_ROOTS).contains(&count) {
        let cause = format!("give from 1 to {MAX_ROOTS} directories to walk, not {count}");
        return Err(Invalid::field(field, cause));
    }
    given
        .iter()
        .map(|path| normal_root(&path.0).map_err(|cause| Invalid::field(field, cause)))
        .collect()
}

/// The listing's filters, or `None` for no listing.
fn check_list(list: Option<Value>) -> Result<Option<ListFilters>, Invalid> {
    match list {
        None | Some(Value::Bool(false)) => Ok(None),
        Some(Value::Bool(true)) => Ok(Some(ListFilters::default())),
        Some(given @ Value::Object(_)) => {
            let filters = from_value(given).and_then(ListFilters::check);
            filters.map(Some).map_err(|fault| fault.inside("list"))
        }
        Some(_) => Err(Invalid::field(
            "list",
            r#"give true, or filters such as {"glob": "*.tmp"}"#,
        )),
    }
}

/// A root without empty names, `.` or a final slash.
fn normal_root(given: &[u8]) -> Result<Text, String> {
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
