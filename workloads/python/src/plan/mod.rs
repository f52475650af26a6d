//! The scheduler's side of a python job.

mod draft;
mod fields;
mod lifecycle;
mod like;
mod more_items;
mod pickles;
mod source;
mod stored;

pub use stored::PythonPlan;
