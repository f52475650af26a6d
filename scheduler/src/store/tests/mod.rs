//! One suite, run against both databases.

mod commits;
mod copy;
mod disk_space;
mod fixtures;
mod grouping;
mod jobs;
mod records;
mod rows;
mod schema;
mod tables;
