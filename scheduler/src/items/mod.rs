//! Single items of command and python jobs: what is recorded as they run, and the list of them.
//!
//! There is no row for each item. A report adds one small record for all of its items. Which items
//! wait, run or have failed is read from the job's spans and leases, and all the others have finished.

mod list;
mod measures;
mod runs;
mod stretches;
mod texts;

pub use list::{ItemQuery, list};
pub use measures::Measures;
pub use runs::{Report, records_of};
pub use texts::item_text;
