//! What a python job takes.

use std::collections::BTreeMap;

use paceline_protocol::{Count, FailureLimit};
use paceline_usercode::files::Files;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::wire::Pickled;

/// A function, and the items to call it on: `range` or `items`. With neither it is called once.
/// The Python package makes these.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PythonFields {
    pub function: Pickled,
    /// For people to know it by.
    pub function_name: Option<String>,
    /// Of the interpreter that pickled it, such as `3.12`.
    pub python_version: String,
    pub range: Option<PythonRange>,
    /// Pickles, each after its index as 8 bytes and its length as 4, both little-endian.
    pub items: Option<Pickled>,
    /// More `items` may be added, until the job is closed.
    pub open: Option<bool>,
    /// Variables to set on top of the worker's.
    pub env: Option<BTreeMap<String, String>>,
    /// Contents by relative name. The function runs in a folder that holds them, and can import them.
    #[schema(value_type = Option<BTreeMap<String, paceline_usercode::files::SentFile>>)]
    pub files: Option<Files>,
    pub speculate: Option<bool>,
    pub keep_going: Option<bool>,
    /// Keeps going until this many items have failed.
    pub max_failures: Option<FailureLimit>,
    pub max_chunk_items: Option<Count>,
    /// The largest pickle of one result; 256 MiB by default, and at most.
    pub max_result_bytes: Option<Count>,
}

/// The fields of a request that adds items to an open job, beside its `offset`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MoreItems {
    pub items: Pickled,
}

/// `count` whole numbers.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PythonRange {
    pub start: i64,
    pub step: i64,
    pub count: Count,
}
