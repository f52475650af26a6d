//! What the programs `paceline`, `scheduler` and `worker` share.
//!
//! It depends on neither the scheduler nor the worker, so that each of them can be built without the other.

pub mod data_dir;
pub mod document;
mod exit;
mod flags;
mod logging;
mod machine_memory;
pub mod printable;
mod runtime;
mod secret_arguments;
mod shell_words;
mod signals;
mod yaml;

pub use exit::{Exit, misuse};
pub use flags::{Config, help_with_example};
pub use logging::{LogControl, LogFormat, Logging};
pub use machine_memory::memory_limit_bytes;
pub use runtime::run_program;
pub use shell_words::{shell_join, shell_quote};
pub use signals::stop_signal;
