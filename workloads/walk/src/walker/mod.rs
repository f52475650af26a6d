//! The worker's side of a walk.

mod depth_first;
mod descent;
mod disk;
mod examine;
mod hand_back;
mod job;
mod names;
mod outcome;
mod piece_builder;
mod roots;
mod runner;

pub use runner::make_runner;
