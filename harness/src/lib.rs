//! Starts real Paceline processes, PostgreSQL servers and faulty links, for tests and benchmarks.
//!
//! Everything listens on loopback, and stops when it is dropped. Whatever goes wrong is a panic.

mod fleet;
mod ports;
mod postgres;
mod process;
mod programs;
mod proxy;
pub mod repository;
mod scheduler;
mod wait;

pub use fleet::Fleet;
pub use ports::free_port;
pub use postgres::{LaggingReplica, Postgres};
pub use process::{Process, Signal};
pub use programs::Programs;
pub use proxy::{Link, Proxy};
pub use scheduler::Scheduler;
pub use wait::{DEADLINE, until};
