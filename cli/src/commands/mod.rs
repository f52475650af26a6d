//! The commands of `paceline`, and the steps that several of them share.

mod create;
mod data;
mod destination;
mod download;
mod du;
mod failures;
mod find;
mod follow;
mod foreground;
mod help;
mod items;
mod jobs;
mod join_line;
mod local_walk;
mod logs;
mod manual;
mod open_jobs;
mod output;
mod root;
mod run;
mod schedule;
mod submit;
mod tokens;
mod top;
mod up;
mod users;
mod wait;
mod walk_products;
mod workers;
mod xcom;

pub use root::Paceline;
