//! Graphs of jobs, which are created whole or not at all.

mod create;
mod draft;
mod order;
mod request;
mod status;

pub use create::{admit, create};
pub use draft::{PipelineDraft, draft};
pub use request::PipelineRequest;
pub use status::{count_jobs, find_jobs, status, summary};
