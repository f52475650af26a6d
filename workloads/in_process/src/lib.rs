//! Runs one job on threads of this process, with no scheduler and no worker.
//!
//! A short walk takes less time than starting those two. The plan and the runner are a fleet's, so
//! the result is too. Nothing is retried or survives the process, and there are no uploads and no
//! other jobs.

mod host;
mod job;
mod link;
mod progress;

pub use job::Job;
