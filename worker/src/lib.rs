//! The worker. It registers with a scheduler, and its dispatcher then gets chunks, runs them in
//! slots and reports on them.

mod dispatcher;
mod gpu_list;
mod hardware;
mod link;
mod memory;
mod program;
mod scheduler;
mod settings;
mod slots;
mod worker;

pub use dispatcher::{Delivery, Observer};
pub use gpu_list::GpuList;
pub use memory::MemoryLimit;
pub use program::{WorkerArgs, main};
pub use settings::{Connection, Settings};
pub use slots::Runners;
pub use worker::{Worker, run};
