//! What crosses the wire: ids, requests, replies and errors.

mod chunk;
mod credentials;
mod demand;
mod encoding;
mod failure_limit;
mod fields;
mod fleet;
mod frames;
mod ids;
mod invalid;
mod items;
mod job;
mod join;
mod log;
mod many_jobs;
mod problem;
mod resource_request;
mod resources;
mod size;
mod stats;
mod sync;
mod token;
mod uploads;
mod users;
mod values;
mod workflow;

pub use chunk::*;
pub use credentials::*;
pub use demand::*;
pub use encoding::*;
pub use failure_limit::*;
pub use fields::*;
pub use fleet::*;
pub use frames::*;
pub use ids::*;
pub use invalid::*;
pub use items::*;
pub use job::*;
pub use join::*;
pub use log::*;
pub use many_jobs::*;
pub use problem::*;
pub use resource_request::*;
pub use resources::*;
pub use size::*;
pub use stats::*;
pub use sync::*;
pub use token::*;
pub use uploads::*;
pub use users::*;
pub use values::*;
pub use workflow::*;

/// The version of the worker routes. It rises only when an older worker could no longer do correct work.
pub const PROTOCOL_VERSION: u32 = 1;

/// The longest that a request may ask to wait, with `?wait=`.
pub const MAX_WAIT_SECONDS: f64 = 60.0;
