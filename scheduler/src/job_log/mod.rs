//! A job's log: what its items print while they run, and why runs fail, in the order of arrival.
//!
//! It is a stream of records that only grows, so a reader can follow it and resume it.

mod read;
mod record;
mod text;
mod write;

pub use read::{LogFormat, LogQuery, write_log};
pub use write::{check_batch, log_printed, log_report};
