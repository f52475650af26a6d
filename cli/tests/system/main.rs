//! Paceline as its users meet it: real processes, talking over real HTTPS.

mod alerts;
mod bad_input;
mod command_processes;
mod commands;
mod complexity;
mod discovery;
mod dispatcher;
mod faults;
mod formats;
mod jobs;
mod launchers;
mod limits;
mod local_runs;
mod openapi;
mod pipelines;
mod postgres;
mod programs;
mod restarts;
mod roles;
mod schedules;
mod settings;
mod sharing;
mod support;
mod sync_worker;
mod walks;
mod worker_routes;
