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
    /// Lists and ranks nothing more than this many levels below a root. As in `du`, deeper entries
    /// still count in the totals.
    max_depth: Option<Count>,
    /// Reads nothing more than this many levels below a root, so the totals leave that out.
    stop_depth: Option<Count>,
    /// Leaves out a path that gives no answer for this long; 60 by default. 0 waits for ever.
    hang_timeout_seconds: Option<f64>,
    /// Lets the listing be used, as by `items_from`, even if some entries could not be read.
    ignore_errors: Option<bool>,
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
            stop_depth: self.stop_depth.map(|depth| depth.0),
            shown_depth: self.max_depth.map(|depth| depth.0),
            hang_timeout_seconds: check_hang_timeout(self.hang_timeout_seconds)?,
            list: check_list(self.list)?,
        };
        Ok(Walk {
            roots,
            options,
            as_of: 0,
            ignore_errors: self.ignore_errors.unwrap_or(false),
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

fn check_hang_timeout(seconds: Option<f64>) -> Result<Option<f64>, Invalid> {
    match seconds {
        Some(seconds) if seconds != 0.0 && seconds < 1.0 => {
            let cause = format!("must be at least 1, or 0 to wait for ever, not {seconds}");
            Err(Invalid::field("hang_timeout_seconds", cause))
        }
        _ => Ok(seconds),
    }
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
pub fn normal_root(given: &[u8]) -> Result<Text, String> {
    if given.len() > MAX_ROOT_BYTES {
        return Err(format!(
            "a path may have {MAX_ROOT_BYTES} bytes, not {}",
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
