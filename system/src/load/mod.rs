//! How much of the cores other programs use, and how to let them go first.

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;

#[cfg(target_os = "linux")]
pub use linux::{LoadMeter, set_niceness};
#[cfg(target_os = "macos")]
pub use macos::{LoadMeter, set_niceness};
