//! Child processes that leave nothing running behind them.
//!
//! A worker that is killed cannot clean up, so it starts no user's program itself. Each slot has a
//! guardian: this same binary, run again, which starts the programs and adopts their orphans. When
//! a program ends, or the worker's end of the socket closes, the guardian kills all that is left.

mod async_supervisor;
mod exit;
mod guardian;
mod guardian_handle;
#[cfg(target_os = "linux")]
mod memory_meter;
#[cfg(target_os = "macos")]
mod memory_meter_macos;
mod process_table;
mod program;
mod supervisor;
mod wire;

pub use async_supervisor::AsyncSupervisor;
pub use exit::{Exit, stopped_for_memory};
pub use guardian::run_guardian_if_asked;
#[cfg(target_os = "linux")]
pub use memory_meter::MemoryMeter;
#[cfg(target_os = "macos")]
pub use memory_meter_macos::MemoryMeter;
pub use program::{Program, StartError};
pub use supervisor::Supervisor;
