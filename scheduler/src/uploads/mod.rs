//! Takes in users' files and workers' large outputs.
//!
//! An upload's id comes from its owner and its hash. So the same content is stored once, and naming a hash
//! reaches only what the same user has sent or made.

mod direct;
mod finish;
mod in_database;
mod offer;
mod receive;
mod register;
mod sender;
mod source;

pub use offer::offer;
pub use receive::{receive_from, receive_whole};
pub use sender::{Keeper, Sender};
pub use source::Body;
