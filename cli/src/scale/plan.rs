//! What the flags say that the scaler should do.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use super::{batch_script::BatchScript, demand::PoolDemand};

pub struct Plan {
    pub max_workers: u64,
    pub max_queued: u64,
    pub max_failures: u32,
    pub interval: Duration,
    pub demand: PoolDemand,
    pub script: BatchScript,
    pub sbatch_arguments: Vec<String>,
}

impl Plan {
    /// A number that differs if an allocation would be submitted differently.
    pub fn submission_hash(&self) -> u64 {
        let mut hasher = DefaultHasher::new();
        (self.script.text("", ""), &self.sbatch_arguments).hash(&mut hasher);
        hasher.finish()
    }
}
