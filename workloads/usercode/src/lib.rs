//! What task types that run users' own code share.
//!
//! On the scheduler, [`files`] and [`pages`] keep what a job brings with it. On a worker, a [`Workspace`]
//! gives each slot a [`JobFolder`], and a [`Supervisor`] runs processes that cannot outlive their chunk.

pub mod environment;
mod excerpt;
mod file_cache;
pub mod files;
mod folder;
pub mod pages;
mod process;
mod workspace;

pub use excerpt::Excerpt;
pub use folder::remove_tree;
pub use process::{Exit, Program, StartError, Supervisor, run_guardian_if_asked};
pub use workspace::{JobFolder, Workspace};
