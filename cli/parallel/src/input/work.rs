//! What one task gets from the input.

use crate::{backend::Input, bytes::Bytes};

/// One line of input from each source, split into columns.
pub type Record = Vec<Bytes>;

pub type Records = Box<dyn Iterator<Item = anyhow::Result<Record>> + Send>;

/// The work of a run, in order. Taking the next may block, and there may be no end.
pub type WorkList = Box<dyn Iterator<Item = anyhow::Result<Work>> + Send>;

#[derive(Debug, Default)]
pub struct Work {
    /// Its position in the input, from 1.
    pub number: u64,
    pub records: Vec<Record>,
    pub input: Option<Input>,
}

impl Work {
    /// Roughly how much memory it takes.
    pub fn bytes(&self) -> usize {
        let arguments = self.records.iter().flatten();
        let argument_bytes: usize = arguments.map(|a| a.len() + size_of::<Bytes>()).sum();
        match &self.input {
            Some(Input::Bytes(block)) => argument_bytes + block.len(),
            _ => argument_bytes,
        }
    }
}
