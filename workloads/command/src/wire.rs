//! A command chunk's `params` and its `result`.

use std::{collections::BTreeMap, sync::Arc};

use paceline_protocol::{Text, UploadId};
use paceline_usercode::{Content, entry::Entry};
use serde::{Deserialize, Serialize};

use crate::{
    fields::{CommandLine, NewFiles},
    not_returned::NotReturned,
    template::Over,
};

/// The most files that one execution of a command may return.
pub const MAX_RETURNED_FILES: usize = 10_000;

/// What is the same for every chunk of a job.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recipe {
    pub command: CommandLine,
    pub env: BTreeMap<String, String>,
    pub cwd: Option<String>,
    pub submit_dir: Option<String>,
    pub max_output_bytes: u64,
    /// `None` for a job that has no files, or is from before format 5.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub new_files: Option<NewFiles>,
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
    #[serde(skip_serializing_if = "NotReturned::is_empty")]
    pub not_returned: NotReturned,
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

#[derive(Serialize, Deserialize)]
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
