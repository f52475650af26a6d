//! Turns flags and files into the body of a job or a pipeline.

mod command;
mod complexity;
mod fields;
mod mandelbrot;
mod options;
mod pi;
mod resources;
mod task;
mod walk;
mod work;

pub use complexity::append_result;
pub use fields::merge;
pub use options::Options;
pub use task::{NewJob, Task};
pub use work::{Body, Work};
