//! The engine under a seeded simulator.

mod chaos;
mod dispatchers;
mod failures;
mod sharing;
mod sim;
mod sizing;
mod workflows;
