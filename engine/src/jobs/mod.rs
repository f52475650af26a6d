//! The jobs that have not ended: their phases, their counts, and the items that wait.

mod job;
mod observed;
mod pending;
mod table;

pub(crate) use job::{Job, Phase};
pub(crate) use table::Jobs;
