//! The engine under a seeded simulator.

mod chaos;
mod failures;
mod sharing;
mod sim;
mod sizing;
mod workflows;
