//! What users do with jobs. Functions that take a [`Term`](crate::state::Term) may block.

mod add;
mod admit;
mod control;
mod create;
mod draft;
mod earlier;
mod idle;
mod many_statuses;
mod open;
mod request;
mod retry;
mod status;
mod waiting;

pub use admit::{admit, check_references};
pub use control::{cancel, delete, delete_ended, set_paused};
pub use create::{create, create_many};
pub use draft::{JobDraft, Origin, draft};
pub use many_statuses::statuses;
pub use open::{add_items, close};
pub use request::JobRequest;
pub use retry::retry;
pub use status::{status, summaries};
pub use waiting::waiting_reason;
