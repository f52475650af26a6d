//! The scheduler's state: the engine, what ties it to the store, and the commits that make it durable.
//!
//! A [`Term`] is the time for which this scheduler leads. It holds the [`State`]. The services and the routes
//! call into this module, and it never calls them.
//!
//! # Changing the state
//!
//! There is one way, [`Term::change`]:
//!
//! ```text
//! let changed = term.change(|state, now| { ... })?;
//! let value = changed.wait_until_durable().await?;
//! ```
//!
//! The closure changes memory and adds statements to the open batch. One thread commits the batches, so all
//! that arrives during one commit shares the next. If a commit fails, memory is ahead of the store. The term
//! then ends, everyone who waits gets a refusal, and the next term loads from the store.
//!
//! # Lock order
//!
//! A thread takes these locks from top to bottom, and may skip any of them. The lock of
//! [a blob's hash](crate::blobs::HashLocks) comes before them all.
//!
//! 1. The [`AdmissionLock`](admission::AdmissionLock) keeps what a request has read from the store true until the request's commit is
//!    durable. It is held across reads and commits, so only a thread that may block takes it, and only once.
//! 2. The state lock guards the [`State`]. Only `term.rs` can name it. It is held while the closure of
//!    [`Term::change`] or [`Term::read`] runs, so that closure must not block or call the term.
//! 3. The lock inside [`Tokens`](crate::tokens::Tokens) lets a request be authenticated without the state lock.
//!    Each method of that type releases it before it returns.

mod admission;
mod alerts;
mod batch;
mod clock;
mod commit;
mod committer;
mod effects;
mod host;
mod load;
mod mailboxes;
mod memory;
mod monitor;
mod non_blocking_host;
mod open_jobs;
mod recent_jobs;
mod reopen;
mod stored_bytes;
mod term;
mod upload_reader;
mod users;
mod waiters;
mod watchers;
mod workers;

pub use admission::{AdmissionGuard, ExclusiveGuard};
pub use alerts::Subject;
pub use batch::FollowUp;
pub use commit::{Changed, Commit};
pub use committer::run_commits;
pub use effects::submit_chunk;
pub use host::JobHost;
pub use load::load_term;
pub use memory::State;
pub use monitor::Totals;
pub use non_blocking_host::NonBlockingHost;
pub use open_jobs::{JobSpec, OpenJob, open_plan};
pub use recent_jobs::ChangedJobs;
pub use reopen::{job_spec, reopen_job};
pub use stored_bytes::Allowance;
pub use term::{CONFIRM_EVERY, Term};
pub use upload_reader::{UploadReader, upload_of_job};
pub use waiters::Grant;
pub use watchers::JobWatch;
