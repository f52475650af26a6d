//! A command chunk's `params` and its `result`.

use std::{collections::BTreeMap, sync::Arc};

use paceline_protocol::{ChunkId, Text, UploadId};
use paceline_usercode::{Content, entry::Entry};
use serde::{Deserialize, Serialize};

use crate::{
    fields::{CommandLine, NewFiles, Parallel, Task},
    notes::Notes,
    template::Over,
};

/// The most files that one execution of a command may return.
pub const MAX_RETURNED_FILES: usize = 10_000;

/// What is the same for every chunk of a job.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recipe {
    pub command: CommandLine,
    pub env: BTreeMap<String, String>,
    pub cwd: Option<Text>,
    pub submit_dir: Option<Text>,
    pub max_output_bytes: u64,
    /// `None` for a job that has no files, or is from before format 5.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub new_files: Option<NewFiles>,
    /// With `None`, only 0 is a success.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ok_exit_codes: Option<Vec<u8>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub parallel: Option<Parallel>,
}

/// What a worker is told of one chunk.
#[derive(Serialize, Deserialize)]
pub struct Params {
    #[serde(flatten)]
    pub recipe: Recipe,
    /// The digest of the job's files.
    pub files: Option<String>,
    pub items: ChunkItems,
    /// For a `transfer` job: the files and folders of each item.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub inputs: Option<Vec<Arc<[Entry]>>>,
    /// The names of the items' values, if the items are [rows](crate::row).
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    /// For a `parallel` job: one for each item.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tasks: Vec<Task>,
    /// Whether the scheduler takes a result's `executions` and `warnings`.
    #[serde(default)]
    pub wants_executions: bool,
}

/// The items of one chunk.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ChunkItems {
    /// The job has no items, so its command runs once.
    None,
    /// The number that is the chunk's first item.
    From(i64),
    /// The chunk's first items: all of them, unless they are very many.
    List(Vec<Text>),
}

/// What the finished items of a chunk gave.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Piece {
    pub stdout: Content,
    pub returned: Returned,
    /// How many of the returned files were written beside the job's files. A worker that has not looked gives `None`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new_files: Option<u64>,
    #[serde(skip_serializing_if = "Notes::is_empty")]
    pub not_returned: Notes,
    #[serde(skip_serializing_if = "Notes::is_empty")]
    pub warnings: Notes,
    /// Which items gave which part of the above. With none, that is not known.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub executions: Vec<Execution>,
    /// Only a `parallel` job has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub for_parallel: Option<ForParallel>,
}

/// What one execution of the command gave. Each figure counts on from the executions before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Execution {
    /// How many more executions like this one follow it.
    #[serde(skip_serializing_if = "is_default")]
    pub repeats: u64,
    /// How many items it covers beside its first.
    #[serde(skip_serializing_if = "is_default")]
    pub more_items: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub exit_code: i32,
    #[serde(rename = "stdout", skip_serializing_if = "is_default")]
    pub stdout_bytes: u64,
    /// How many of the returned files and of the empty folders are its own.
    #[serde(skip_serializing_if = "is_default")]
    pub files: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub folders: usize,
    /// This field and those below are only for a `parallel` job.
    #[serde(rename = "stderr", skip_serializing_if = "is_default")]
    pub stderr_bytes: u64,
    /// In microseconds since 1970, by the worker's clock.
    #[serde(skip_serializing_if = "is_default")]
    pub started_at: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub microseconds: u64,
    #[serde(skip_serializing_if = "is_default")]
    pub timed_out: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Execution {
    /// Each execution of a list, with those that repeat one written out.
    pub fn each(list: &[Self]) -> impl Iterator<Item = &Self> {
        list.iter().flat_map(|it| (0..=it.repeats).map(move |_| it))
    }
}

/// What the submitter of a `parallel` job needs beside the usual result.
#[derive(Serialize, Deserialize)]
pub struct ForParallel {
    pub chunk_id: ChunkId,
    pub worker_name: String,
    /// All of the items' standard error.
    pub stderr: Content,
}

/// A line of a `parallel` job's output with `format=endings`: items that have succeeded, or one that has failed for good.
#[derive(Serialize, Deserialize)]
pub struct Ending {
    /// The position of the first item.
    pub index: u64,
    /// `None` for a failed item that never ran, or whose output was lost.
    pub piece: Option<Piece>,
    pub failure: Option<TaskFailure>,
}

#[derive(Serialize, Deserialize)]
pub struct TaskFailure {
    pub message: String,
    pub exit_code: Option<i32>,
    pub signal: Option<i32>,
    pub worker_name: String,
}

/// The files that a chunk's commands have written.
#[derive(Default, Serialize, Deserialize)]
pub struct Returned {
    pub files: Vec<ReturnedFile>,
    /// New folders that hold no file.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub folders: Vec<Text>,
    /// The contents of the files that have no upload of their own, one after another.
    pub content: Content,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ReturnedFile {
    pub name: Text,
    pub bytes: u64,
    pub executable: bool,
    /// In seconds since 1970.
    pub modified: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub upload_id: Option<UploadId>,
    /// The name that the command gave it, if an earlier file has that. Only the scheduler sets this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub renamed_from: Option<Text>,
}

impl Returned {
    /// Reads a line of a job's output with `format=files`.
    pub fn from_line(line: &[u8]) -> serde_json::Result<Self> {
        serde_json::from_slice(line)
    }
}

impl ChunkItems {
    pub fn over(&self) -> Over {
        match self {
            Self::None => Over::Nothing,
            Self::From(_) => Over::Numbers,
            Self::List(_) => Over::Texts,
        }
    }

    /// The item that is `offset` after the chunk's first.
    pub fn get(&self, offset: u64) -> Option<Vec<u8>> {
        match self {
            Self::None => None,
            Self::From(first) => {
                let number = first.checked_add_unsigned(offset)?;
                Some(number.to_string().into_bytes())
            }
            Self::List(items) => {
                let Text(item) = items.get(usize::try_from(offset).ok()?)?;
                Some(item.clone())
            }
        }
    }
}
