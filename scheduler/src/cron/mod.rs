//! Schedules, which create a job or a pipeline whenever their cron line falls due.

mod calendar;
mod define;
mod fire;
mod owner;
mod parents;
mod run_draft;

pub use calendar::Calendar;
pub use define::{change, create, delete, find, info};
pub use fire::run;
pub use parents::record_parents_once;
