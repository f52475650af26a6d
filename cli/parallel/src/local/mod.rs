//! Runs tasks on this machine.

mod launcher;
mod memory;
mod pacing;
mod pool;
mod processes;
mod shortcut;
mod streaming;
mod watchdog;

pub use launcher::Launcher;
pub use pacing::Pacing;
pub use pool::{Local, most_slots};
pub use processes::Processes;
