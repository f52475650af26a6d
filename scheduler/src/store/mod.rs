//! The store: a narrow interface over SQLite and PostgreSQL, and the SQL that both of them run.
//!
//! Reading is a method of [`Store`], and may block. Writing is a function that gives a [`Change`], which
//! only the leader's [`Writer`] can commit. Each public module holds the reads and writes of a few tables.

pub mod alerts;
pub mod blobs;
mod change;
pub mod chunks;
mod copy;
mod database;
mod error;
mod grouping;
mod handle;
mod job_sets;
pub mod jobs;
pub mod pipelines;
mod postgres;
mod purge;
pub mod records;
mod row;
mod row_statement;
pub mod schedules;
mod schema;
mod select;
mod sqlite;
#[cfg(test)]
mod tests;
pub mod trash;
pub mod unfinished;
pub mod uploads;
pub mod users;
mod value;
pub mod workers;
pub mod xcom;

pub use change::Change;
pub use copy::{check_can_copy, copy};
pub use database::Writer;
pub use error::{Error, Result};
pub use handle::{Location, Store};
pub use schema::{delete_meta, set_meta};
