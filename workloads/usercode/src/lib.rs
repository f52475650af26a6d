//! What task types that run users' own code share.
//!
//! On the scheduler, [`files`] and [`pages`] keep what a job brings with it. On a worker, a [`Workspace`]
//! gives each slot a [`JobFolder`], and a [`Supervisor`] runs processes that cannot outlive their chunk.

mod content;
pub mod environment;
mod excerpt;
pub mod failures;
mod file_cache;
pub mod files;
mod folder;
pub mod pages;
mod pipe;
mod process;
mod workspace;

pub use content::{Content, INLINE_BYTES};
pub use excerpt::Excerpt;
pub use folder::remove_tree;
pub use pipe::Pipe;
pub use process::{Exit, Program, StartError, Supervisor, run_guardian_if_asked};
pub use workspace::{JobFolder, Workspace};
