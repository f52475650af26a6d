//! How fast each worker is on each job.

mod costs;
mod outlook;
mod pace;
mod reputations;
mod table;

pub(crate) use outlook::{Estimate, Estimator, Outlook};
pub(crate) use pace::Pace;
pub(crate) use table::{Sample, Speeds};
