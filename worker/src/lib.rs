//! The worker. It registers with a scheduler, and its dispatcher then gets chunks, runs them in
//! slots and reports on them.

mod allocation;
mod arguments;
mod cache_dir;
mod connection;
mod dispatcher;
mod gpu_list;
mod hardware;
mod link;
mod memory;
mod open_files;
mod polite;
mod program;
mod scheduler;
mod service;
mod settings;
mod slots;
mod status_file;
mod worker;

pub use connection::{Connection, read_token};
pub use dispatcher::{Delivery, Observer, Stay};
pub use gpu_list::GpuList;
pub use hardware::default_slots;
pub use memory::MemoryLimit;
pub use program::{WorkerArgs, main};
pub use settings::Settings;
pub use slots::Runners;
pub use status_file::{Progress, StatusFile, WorkerStatus};
pub use worker::{Worker, run, working_time};
