//! Paceline as its users meet it: real processes, talking over real HTTPS.

mod alerts;
mod bad_input;
mod commands;
mod complexity;
mod faults;
mod jobs;
mod limits;
mod pipelines;
mod postgres;
mod programs;
mod roles;
mod schedules;
mod sharing;
mod support;
mod walks;
mod worker_routes;
