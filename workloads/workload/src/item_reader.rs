//! What a task type knows of its single items, for the list of them.

use std::ops::Range;

use paceline_protocol::Text;

use crate::{error::Error, host::Host};

/// Reads the items of a job whose users know them one by one. Its methods may block.
pub trait ItemReader {
    /// The texts of the items from the start of `items`: of at least one, and of fewer than all if
    /// they are long. An item that has no text gives `None`.
    fn texts(&self, items: Range<u64>, host: &dyn Host) -> Result<Vec<Option<Text>>, Error>;

    /// Why an item last ran out of retries, if it ever has.
    fn final_failure(&self, index: u64, host: &dyn Host) -> Result<Option<FinalFailure>, Error>;

    /// The exit code of an item that succeeded, if items have exit codes.
    fn success_exit_code(&self) -> Option<i32> {
        None
    }
}

/// The last attempt at an item that has run out of retries.
#[derive(Clone, Debug)]
pub struct FinalFailure {
    pub exit_code: Option<i32>,
    pub attempts: u32,
    pub worker_name: String,
}
