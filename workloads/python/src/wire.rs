//! A python chunk's `params` and its `result`.

use std::{collections::BTreeMap, ops::Not};

use paceline_protocol::{Base64, UploadId};
use paceline_usercode::Content;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

/// The asset that gives a chunk's first item, when that is too large for its params. The request
/// is the item's index.
pub const ITEM_ASSET: &str = "item";
/// The asset that gives a parent's results. The request is the parent's id.
pub const PARENT_ASSET: &str = "parent";

/// Bytes in the body, or sent to `POST /api/uploads` before.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Pickled {
    Base64(Base64),
    UploadId(UploadId),
}

/// What is the same for every chunk of a job. Each field has the name of the job's field that it
/// comes from. An older worker ignores those that it does not know.
#[derive(Clone, Serialize, Deserialize)]
pub struct Recipe {
    pub function: Pickled,
    pub python_version: String,
    pub env: BTreeMap<String, String>,
    pub max_result_bytes: u64,
    /// Set if the job needs a worker with the capability `python_runtime`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub runtime: Option<u64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub requirements: Vec<String>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub batches: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modules: Option<UploadId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interpreter_key: Option<String>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub result_runs: bool,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub forward_output: bool,
}

/// A chunk's `params`.
#[derive(Serialize, Deserialize)]
pub struct Params {
    pub recipe: Recipe,
    /// The digest of the job's files.
    pub files: Option<String>,
    pub items: ChunkItems,
}

/// The items of one chunk.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChunkItems {
    /// The job runs once.
    None,
    /// Item number n is `start + n × step`.
    Range { start: i64, step: i64 },
    /// The frames of the chunk's first items.
    Frames(Base64),
    /// The first item is too large for params, so the worker asks for [`ITEM_ASSET`].
    Large,
    /// The first blocks that overlap the chunk.
    Blocks(Vec<Block>),
}

/// An upload that holds the job's items from number `start` on.
#[derive(Serialize, Deserialize)]
pub struct Block {
    pub start: u64,
    pub count: u64,
    pub upload_id: UploadId,
}

/// A chunk's `result`.
#[derive(Serialize, Deserialize)]
pub struct Piece {
    /// The frames of the finished items.
    pub results: Content,
    /// The result of a job that runs once, if JSON can say it briefly.
    #[serde(default)]
    pub value: Value,
}
