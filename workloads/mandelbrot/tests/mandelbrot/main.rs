//! The `mandelbrot` task type.

mod jobs;
mod kernel;
mod plain_loop;
