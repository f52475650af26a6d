//! The scheduler's side of a python job.

mod blocks;
mod draft;
mod fields;
mod lifecycle;
mod like;
mod more_items;
mod pickles;
mod source;
mod stored;
mod values;

pub use stored::PythonPlan;
