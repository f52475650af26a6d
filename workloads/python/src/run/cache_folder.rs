//! The names of the folders that Python's part of the worker's cache has.

use ring::digest::{SHA256, digest};

/// A name has this much of a hash. The paths in an environment's scripts should be short.
const HASH_BYTES: usize = 16;

/// The name of the folder for what these bytes describe.
pub fn name_for(description: &[u8]) -> String {
    hex::encode(&digest(&SHA256, description).as_ref()[..HASH_BYTES])
}
