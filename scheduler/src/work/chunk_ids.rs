//! A chunk's id, which workers know it by, and its key, which the engine does.

use paceline_engine::{ChunkKey, JobKey};
use paceline_protocol::ChunkId;

/// `None` for an id that no scheduler has made.
pub fn chunk_key(id: &ChunkId) -> Option<ChunkKey> {
    let (job, number) = id.parts()?;
    Some(ChunkKey {
        job: JobKey(job),
        number,
    })
}

pub fn chunk_id(key: ChunkKey) -> ChunkId {
    ChunkId::new(key.job.0, key.number)
}
