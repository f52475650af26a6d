//! Starts real Paceline processes, PostgreSQL and S3 servers, proxies and faulty links, for tests and benchmarks.
//!
//! Everything listens on loopback, and stops when it is dropped. Whatever goes wrong is a panic.

mod fake_clock;
mod fleet;
mod folders;
mod minio;
mod ports;
mod postgres;
mod process;
mod programs;
mod proxy;
mod proxy_files;
pub mod repository;
mod reverse_proxy;
mod scheduler;
mod small_disk;
mod wait;

pub use fake_clock::FakeClock;
pub use fleet::Fleet;
pub use folders::{bytes_in, files_in};
pub use minio::Minio;
pub use ports::free_port;
pub use postgres::{LaggingReplica, Postgres};
pub use process::{Process, Signal};
pub use programs::Programs;
pub use proxy::{Link, Proxy};
pub use reverse_proxy::{ProxyKind, ReverseProxy};
pub use scheduler::Scheduler;
pub use small_disk::SmallDisk;
pub use wait::{DEADLINE, until};
