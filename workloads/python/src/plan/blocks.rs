//! Items that come in blocks: uploads that only an interpreter can read, each with some items.

use std::{io, ops::Range};

use paceline_protocol::{Count, Invalid, UploadId};
use paceline_workload::{Draft, Error, Host, Plan, WHOLE_STREAM, records};

use super::fields::{ItemBlock, MAX_ITEMS};
use crate::wire::Block;

/// This stream has each block's upload id, at the positions of its items.
const BLOCKS: &str = "blocks";
const MAX_BLOCKS: usize = 100_000;
/// A chunk's params list no more blocks. The items of the others go back to the job.
const MAX_BLOCKS_IN_CHUNK: usize = 1000;

/// Stores the blocks with a new job, and gives the number of their items.
pub fn store<P: Plan>(blocks: Vec<ItemBlock>, draft: &mut Draft<P>) -> Result<u64, Invalid> {
    if blocks.len() > MAX_BLOCKS {
        let cause = format!("has {} entries; the most is {MAX_BLOCKS}", blocks.len());
        return Err(Invalid::field("item_blocks", cause));
    }
    let mut total = 0;
    for (number, block) in blocks.into_iter().enumerate() {
        let field = format!("item_blocks[{number}].count");
        let end = total + block.count.within(&field, 1, MAX_ITEMS)?;
        if end > MAX_ITEMS {
            let cause = format!("hold more than {MAX_ITEMS} items");
            return Err(Invalid::field("item_blocks", cause));
        }
        let id = block.upload_id.as_str().into();
        draft.edits.put(BLOCKS, total..end, id);
        draft.uploads.push(block.upload_id);
        total = end;
    }
    Ok(total)
}

/// The first blocks that overlap these items.
pub fn of_chunk(items: Range<u64>, host: &dyn Host) -> Result<Vec<Block>, Error> {
    let blocks = read(items.clone(), MAX_BLOCKS_IN_CHUNK, host)?;
    if blocks.first().is_none_or(|first| first.start > items.start) {
        return Err(damaged());
    }
    Ok(blocks)
}

/// All the job's blocks, as its `item_blocks` gave them.
pub fn as_given(host: &dyn Host) -> Result<Vec<ItemBlock>, Error> {
    let blocks = read(WHOLE_STREAM, MAX_BLOCKS, host)?;
    let as_field = |block: Block| ItemBlock {
        count: Count(block.count),
        upload_id: block.upload_id,
    };
    Ok(blocks.into_iter().map(as_field).collect())
}

fn read(items: Range<u64>, most: usize, host: &dyn Host) -> Result<Vec<Block>, Error> {
    let mut blocks = Vec::new();
    for record in records(host, BLOCKS, items).take(most) {
        let record = record?;
        let id = String::from_utf8(record.data).map_err(|_| damaged())?;
        blocks.push(Block {
            start: record.range.start,
            count: record.range.end - record.range.start,
            upload_id: UploadId::try_from(id).map_err(|_| damaged())?,
        });
    }
    Ok(blocks)
}

fn damaged() -> Error {
    let cause = "the job's stored blocks of items are missing or damaged";
    io::Error::new(io::ErrorKind::InvalidData, cause).into()
}
