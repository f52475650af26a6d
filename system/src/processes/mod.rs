//! What the system tells about other processes.

mod family;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;

pub use family::{Process, family_of};
#[cfg(target_os = "linux")]
pub use linux::{all, first_argument_of, is_input_another_programs_output, parent_of};
#[cfg(target_os = "macos")]
pub use macos::{
    all, first_argument_of, footprint_bytes, is_input_another_programs_output, parent_of,
};
