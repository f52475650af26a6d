//! The engine under a seeded simulator.

mod batches;
mod blame;
mod chaos;
mod demand;
mod dispatchers;
mod failures;
mod limits;
mod open_jobs;
mod random_fleets;
mod rates;
mod resources;
mod sharing;
mod sim;
mod sizing;
mod stopping;
mod tasks;
mod workflows;
