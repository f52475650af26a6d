//! What a walk gives its user: the job's `result`, and the rows of its listing.

use std::{iter::Sum, ops::AddAssign, sync::Arc};

use paceline_protocol::{Text, Time};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// A walk's `result` and `partial_result`. The `by_` tables are of regular files.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Report {
    /// Names of regular files.
    pub files: u64,
    /// Roots included.
    pub directories: u64,
    pub symlinks: u64,
    /// Sockets, pipes and devices.
    pub other: u64,
    /// Regular files' sizes, a hard-linked file once.
    pub bytes: u64,
    /// The space that all entries take, as `du -s -B1` gives it.
    pub disk_bytes: u64,
    /// Entries that could not be read.
    pub errors: u64,
    /// Whether anything is missing, through errors, `stop_depth`, or because the walk has not
    /// reached its end.
    pub incomplete: bool,
    /// Inodes that have more than one name.
    pub hard_linked: u64,
    /// Entries in the listing; null without `list`.
    pub listed: Option<u64>,
    /// The errors for which the listing may lack entries; null without `list`.
    pub listing_errors: Option<u64>,
    /// Sentences on what is missing, and why.
    pub warnings: Vec<String>,
    /// Mount points that gave no answer, as the workers name them.
    pub hung_mounts: Vec<Text>,
    pub paths: Vec<Text>,
    /// The time that ages are counted back from.
    pub as_of: Time,
    pub deepest_directory: Option<DeepestDirectory>,
    pub widest_directory: Option<WidestDirectory>,
    pub by_size: Vec<SizeRow>,
    pub by_age: AgeTables,
    pub by_extension: Vec<ExtensionRow>,
    pub by_category: Vec<CategoryRow>,
    pub by_owner: Vec<AccountRow>,
    pub by_group: Vec<AccountRow>,
    pub by_depth: Vec<DepthRow>,
    pub largest_files: Vec<FileRow>,
    /// Empty if a worker of the first release ran some of the walk.
    pub largest_files_on_disk: Vec<FileRow>,
    pub largest_files_by_owner: Vec<OwnersFiles>,
    pub largest_directories: Vec<DirectoryRow>,
    /// The first errors, in order of path.
    pub error_list: Vec<WalkError>,
    pub rest: Rest,
}

/// What the tables leave out. With these, each adds up to the report's totals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rest {
    /// The space of directories, links and special files, which is in no table of regular files.
    pub not_files: Usage,
    /// The space of hard-linked files, until the walk's end gives each a depth.
    pub by_depth: Usage,
    pub largest_files: Usage,
    pub largest_files_on_disk: Usage,
    /// The files of the owners that have no row.
    pub largest_files_by_owner: Usage,
    /// What is in no directory that has a row.
    pub largest_directories: Usage,
    pub error_list: u64,
}

/// A number of regular files, and the space that they take.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub files: u64,
    pub bytes: u64,
    pub disk_bytes: u64,
}

impl Usage {
    /// What is left of this without some parts of it.
    pub fn without(self, parts: impl IntoIterator<Item = Self>) -> Self {
        let part: Self = parts.into_iter().sum();
        Self {
            files: self.files.saturating_sub(part.files),
            bytes: self.bytes.saturating_sub(part.bytes),
            disk_bytes: self.disk_bytes.saturating_sub(part.disk_bytes),
        }
    }

    pub fn is_nothing(self) -> bool {
        self == Self::default()
    }
}

/// The sums stop at their limit: three sparse files can claim more than 2^64 bytes.
impl AddAssign for Usage {
    fn add_assign(&mut self, more: Self) {
        self.files = self.files.saturating_add(more.files);
        self.bytes = self.bytes.saturating_add(more.bytes);
        self.disk_bytes = self.disk_bytes.saturating_add(more.disk_bytes);
    }
}

impl Sum for Usage {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        let mut whole = Self::default();
        for part in parts {
            whole += part;
        }
        whole
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DeepestDirectory {
    pub path: Text,
    pub depth: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WidestDirectory {
    pub path: Text,
    /// The names in it, excluded ones too.
    pub entries: u64,
}

/// Files of `min_bytes` or more, up to the next row's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SizeRow {
    pub label: String,
    pub min_bytes: u64,
    #[serde(flatten)]
    pub usage: Usage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AgeTables {
    pub modified: Vec<AgeRow>,
    pub accessed: Vec<AgeRow>,
    pub changed: Vec<AgeRow>,
}

/// Files of `min_days` or more, up to the next row's.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AgeRow {
    pub label: String,
    pub min_days: u32,
    #[serde(flatten)]
    pub usage: Usage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ExtensionRow {
    /// Empty for files that have none, and null for all the extensions that have no row of their
    /// own.
    pub extension: Option<String>,
    #[serde(flatten)]
    pub usage: Usage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CategoryRow {
    pub category: String,
    #[serde(flatten)]
    pub usage: Usage,
}

/// An owner or a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AccountRow {
    pub id: u32,
    /// Null if no worker knows the id.
    pub name: Option<Arc<str>>,
    #[serde(flatten)]
    pub usage: Usage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DepthRow {
    pub depth: usize,
    #[serde(flatten)]
    pub usage: Usage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileRow {
    pub path: Text,
    pub bytes: u64,
    pub disk_bytes: u64,
    pub uid: u32,
    pub owner: Option<Arc<str>>,
    pub modified: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OwnersFiles {
    pub id: u32,
    pub name: Option<Arc<str>>,
    pub largest_files: Vec<FileRow>,
    /// The owner's other files.
    pub rest: Usage,
}

/// A directory with all that is under it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DirectoryRow {
    pub path: Text,
    pub depth: usize,
    /// The index of its parent, which is an earlier row; null for a root.
    pub parent: Option<usize>,
    /// Itself included.
    pub directories: u64,
    #[serde(flatten)]
    pub usage: Usage,
    /// The part of it that is in none of the rows whose parent it is.
    pub rest: Usage,
}

/// An entry that could not be read, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WalkError {
    pub path: Text,
    pub error: String,
}

/// Texts of a [`WalkError`] that the scheduler tells apart. Released workers send them too, so they
/// must not change.
pub(crate) mod causes {
    pub const VANISHED: &str = "it vanished during the walk";
    /// The system's reason follows this.
    pub const UNREADABLE_DIRECTORY: &str = "cannot read the directory";
    pub const CHANGED_DIRECTORY: &str =
        "the directory changed while it was read, so names may be missed or counted twice";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = WalkEntryType)]
pub enum EntryType {
    File,
    Directory,
    Symlink,
    Other,
}

/// A row of the listing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub path: Text,
    #[serde(rename = "type")]
    pub kind: EntryType,
    pub bytes: u64,
    pub disk_bytes: u64,
    pub uid: u32,
    pub owner: Option<Arc<str>>,
    pub gid: u32,
    pub group: Option<Arc<str>>,
    /// The permissions, as four octal digits.
    pub mode: String,
    pub links: u64,
    pub modified: Time,
    pub accessed: Time,
    pub changed: Time,
}

impl AccountRow {
    /// Its name, or else its id.
    pub fn label(&self) -> String {
        label(self.name.as_deref(), self.id)
    }
}

impl FileRow {
    pub fn usage(&self) -> Usage {
        Usage {
            files: 1,
            bytes: self.bytes,
            disk_bytes: self.disk_bytes,
        }
    }

    /// Its owner's name, or else the id.
    pub fn owner_label(&self) -> String {
        label(self.owner.as_deref(), self.uid)
    }
}

impl ExtensionRow {
    pub fn label(&self) -> String {
        match self.extension.as_deref() {
            None => "(all others)".into(),
            Some("") => "(none)".into(),
            Some(extension) => format!(".{extension}"),
        }
    }
}

fn label(name: Option<&str>, id: u32) -> String {
    name.map_or_else(|| id.to_string(), Into::into)
}

/// A file's time, clamped to the years that RFC 3339 can write.
pub(crate) fn time(seconds: i64) -> Time {
    const YEAR_1: i64 = -62_135_596_800;
    let clamped = seconds.clamp(YEAR_1, jiff::Timestamp::MAX.as_second());
    Time(jiff::Timestamp::from_second(clamped).expect("a time within the limits"))
}
