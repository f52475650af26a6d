//! The commands of `paceline`, and the steps that several of them share.

mod create;
mod data;
mod destination;
mod download;
mod find;
mod follow;
mod foreground;
mod help;
mod jobs;
mod logs;
mod manual;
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
mod whole_file;
mod workers;
mod xcom;

pub use root::Paceline;
