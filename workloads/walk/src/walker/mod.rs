//! The worker's side of a walk.

mod depth_first;
mod descent;
mod disk;
mod examine;
mod floors;
mod hand_back;
mod hangs;
mod job;
mod names;
mod outcome;
mod piece_builder;
mod roots;
mod runner;
mod second_mounts;
mod stall;
mod watch;
mod watchdog;

pub use runner::make_runner;
