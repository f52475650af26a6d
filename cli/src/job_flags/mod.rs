//! Turns flags and files into the body of a job or a pipeline.

mod command;
mod complexity;
mod fields;
mod mandelbrot;
pub mod mistakes;
mod options;
mod pi;
mod resources;
mod sweep;
mod task;
mod walk;
mod work;

pub use command::current_folder;
pub use complexity::append_result;
pub use fields::given_fields;
pub use fields::merge;
pub use options::Options;
pub use task::{NewJob, Task};
pub use walk::absolute_path;
pub use work::{Body, Work};
