//! What task types that run users' own code share.
//!
//! On the scheduler, [`chunking`] checks the fields that they have in common, [`files`] and
//! [`pages`] keep what a job brings with it, and [`outcomes`] and [`failures`] count its items.
//!
//! On a worker, a [`Workspace`] gives each slot a [`JobFolder`], and a [`Supervisor`] or an
//! [`AsyncSupervisor`] runs processes that cannot outlive their chunk.

mod blocking;
pub mod chunking;
mod content;
pub mod entry;
pub mod environment;
mod excerpt;
pub mod failures;
mod file_cache;
mod file_set;
pub mod files;
mod folder;
mod job_folder;
pub mod like;
mod live_log;
pub mod outcomes;
pub mod pages;
mod pipe;
pub mod plain_lines;
mod process;
mod root;
mod spares;
mod usage_log;
mod workspace;

pub use blocking::run_blocking;
pub use content::{Content, INLINE_BYTES};
pub use excerpt::{ChunkLog, Excerpt};
pub use file_cache::CachedFile;
pub use file_set::{FileSet, Reuse};
pub use folder::{Folder, error_at, is_disk_full, nameless_file, remove_tree};
pub use job_folder::{JobFolder, is_intact};
pub use live_log::{LiveLog, LogRate};
pub use pipe::{AsyncPipe, Pipe};
pub use process::{
    AsyncSupervisor, Exit, MemoryMeter, Program, StartError, Supervisor, run_guardian_if_asked,
    stopped_for_memory,
};
pub use spares::Spare;
pub use usage_log::UsageLog;
pub use workspace::Workspace;
