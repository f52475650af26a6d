//! A command chunk's `params` and its `result`.

use std::collections::BTreeMap;

use paceline_protocol::Text;
use paceline_usercode::Content;
use serde::{Deserialize, Serialize};

use crate::{fields::CommandLine, template::Over};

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
}

/// What a worker is told of one chunk.
#[derive(Serialize, Deserialize)]
pub struct Params {
    #[serde(flatten)]
    pub recipe: Recipe,
    /// The digest of the job's files.
    pub files: Option<String>,
    pub items: ChunkItems,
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
}

/// Files from `$PACELINE_OUTPUT_DIR`.
#[derive(Default, Serialize, Deserialize)]
pub struct Returned {
    pub files: Vec<ReturnedFile>,
    /// The contents of the files, one after another.
    pub content: Content,
}

#[derive(Serialize, Deserialize)]
pub struct ReturnedFile {
    pub name: Text,
    pub bytes: u64,
    pub executable: bool,
    /// In seconds since 1970.
    pub modified: u64,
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
