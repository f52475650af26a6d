//! What a python job takes.

use std::collections::BTreeMap;

use paceline_protocol::{Count, FailureLimit, UploadId};
use paceline_usercode::files::Files;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::wire::Pickled;

pub const MAX_ITEMS: u64 = 1_000_000_000_000_000;

/// A function, and the items to call it on: `range`, `items` or `item_blocks`. With none of them it is
/// called once. The Python package makes these.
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
    /// Items in uploads that only the Python package can read.
    pub item_blocks: Option<Vec<ItemBlock>>,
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
    /// The version of the package's worker side that the pickles refer to: 1 (the default) or 2. Version 2
    /// needs a worker with the capability `python_runtime`. `requirements`, `values`, `item_blocks` and
    /// `batches` imply it.
    pub runtime: Option<Count>,
    /// Lines of a requirements file. The function runs in an environment that has only these.
    pub requirements: Option<Vec<String>>,
    /// Uploads that the pickles refer to. They are kept with the job.
    pub values: Option<Vec<UploadId>>,
    /// The function takes all of a chunk's items at once.
    pub batches: Option<bool>,
    /// A zip to import from.
    pub modules: Option<UploadId>,
    /// Jobs share a warm interpreter only if this is equal too.
    pub interpreter_key: Option<String>,
    /// Results that are numbers or texts may be stored as runs. `format=runs` gives the output in that form.
    pub result_runs: Option<bool>,
    /// The submitter passes the job's log on as its own output, so far more of it is kept.
    pub forward_output: Option<bool>,
}

/// The fields of a request that adds items to an open job, beside its `offset`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MoreItems {
    pub items: Pickled,
    /// Uploads that these items refer to.
    pub values: Option<Vec<UploadId>>,
}

/// An upload that holds `count` items.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ItemBlock {
    pub count: Count,
    pub upload_id: UploadId,
}

/// `count` whole numbers.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PythonRange {
    pub start: i64,
    pub step: i64,
    pub count: Count,
}
