//! Fetches the blocks of a chunk that waits for its slot, while the chunk before it runs.

use std::{sync::Arc, thread};

use paceline_usercode::{CachedFile, Workspace};
use paceline_workload::ChunkRun;
use serde::Deserialize;

use crate::wire::Block;

/// The params of a chunk that has blocks. Reading those of another stops before its items are decoded.
#[derive(Deserialize)]
struct ParamsWithBlocks {
    items: ItemsInBlocks,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum ItemsInBlocks {
    Blocks(Vec<Block>),
}

/// Gives what keeps the blocks in the cache, if the chunk has any. The fetching ends when `run` is stopped.
pub fn start(workspace: &Workspace, run: ChunkRun) -> Option<Arc<[CachedFile]>> {
    let ItemsInBlocks::Blocks(blocks) = run.params::<ParamsWithBlocks>().ok()?.items;
    let held = blocks.iter().map(|block| workspace.hold(&block.upload_id));
    let files: Arc<[CachedFile]> = held.collect();
    let to_fetch = files.clone();
    let fetch = move || {
        for file in to_fetch.iter() {
            if file.open(&*run.link, &|| run.is_stopped()).is_err() {
                // The interpreter will ask for the block, and get the error then.
                return;
            }
        }
    };
    thread::Builder::new().spawn(fetch).ok()?;
    Some(files)
}
