//! The summaries of a walk. Each is bounded, and merges to the same value in any order.

mod classes;
mod extensions;
mod inode;
mod rankings;
mod top;
mod totals;

pub use classes::*;
pub use extensions::*;
pub use inode::*;
pub use rankings::*;
pub use top::*;
pub use totals::*;
