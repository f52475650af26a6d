//! Every scheduling decision, as a state machine with no I/O, no clock and no async.
//!
//! Events go in as calls to [`Engine`] that carry the time. [`Engine::effects`] then gives what to
//! store and whom to answer, and [`Engine::next_deadline`] says when to call [`Engine::tick`].
//!
//! The code has three layers, and each uses only those below it:
//!
//! 1. `engine` routes each event to one function in `events`.
//! 2. `events` holds those functions. They decide, with the help of `blame`, `offers` and `sizing`,
//!    and tell the parts what to change.
//! 3. The parts (`fleet`, `jobs`, `leases`, `queue`, `earmarks`, `speeds`, `track_records`,
//!    `stall_clocks`, `timers`) own the state. Their fields are private, and each states its own
//!    invariants.

mod blame;
mod demand;
mod earmarks;
mod effect;
mod engine;
mod events;
mod fleet;
mod history;
mod idle_reason;
mod invariants;
mod job;
mod jobs;
mod keys;
mod lease;
mod leases;
mod needs;
mod offers;
mod queue;
mod rates;
mod settings;
mod sizing;
mod span;
mod speeds;
mod stall_clocks;
mod state;
mod time;
mod timers;
mod track_records;
mod trouble;
mod usage;
mod views;
mod wait_reason;

pub use demand::{PoolLimits, QueueDemand};
pub use effect::{Effect, FailureCause};
pub use engine::Engine;
pub use events::retries::LONGEST_RETRY_DELAY;
pub use fleet::{Capacity, FleetSize, NewWorker, Wanted};
pub use history::History;
pub use idle_reason::{IdleReason, IdleSlots};
pub use job::{Ending, JobSettings, NewJob, Progress};
pub use keys::{ChunkKey, JobKey, MachineKey, UserKey, WaiterKey, WorkerKey};
pub use lease::{Fault, Lease, LeaseState, Submission};
pub use needs::{Needs, Profile};
pub use offers::{Refusal, TimeLack};
pub use queue::{UserLimits, UserView};
pub use rates::{JobView, Stuck};
pub use settings::Settings;
pub use span::Span;
pub use time::{Micros, micros, seconds};
pub use trouble::Trouble;
pub use views::{QuarantineView, WorkerView};
pub use wait_reason::{Missing, WaitReason};
