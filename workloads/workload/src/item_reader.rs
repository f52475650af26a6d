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

    /// The exit codes of these finished items, in their order. It gives none if items have no exit codes.
    fn exit_codes(&self, _items: Range<u64>, _host: &dyn Host) -> Result<Vec<i32>, Error> {
        Ok(Vec::new())
    }
}

/// The last attempt at an item that has run out of retries.
#[derive(Clone, Debug)]
pub struct FinalFailure {
    pub exit_code: Option<i32>,
    pub attempts: u32,
    pub worker_name: String,
}
