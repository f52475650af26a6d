//! Items that are added to an open python job.

use paceline_protocol::{Base64, Invalid, from_value};
use paceline_usercode::pages::{self, ITEMS, PageWriter};
use paceline_workload::{AddedItems, Error, Host, ItemsPosition};
use serde_json::Value;

use super::fields::MoreItems;
use crate::{frames, wire::Pickled};

/// See [`Plan::add_items`](paceline_workload::Plan::add_items).
pub fn add(
    fields: Value,
    position: ItemsPosition,
    host: &dyn Host,
) -> Result<Result<AddedItems, Invalid>, Error> {
    let pickles = match read_pickles(fields) {
        Ok(pickles) => pickles,
        Err(invalid) => return Ok(Err(invalid)),
    };
    let repeated = pickles
        .len()
        .min((position.stored - position.offset) as usize);
    let (old, new) = pickles.split_at(repeated);
    let mut compared = 0;
    while compared < repeated {
        let rest = position.offset + compared as u64..position.offset + repeated as u64;
        for stored in pages::read(host, rest, pages::CHUNK_ITEM_BYTES)? {
            if stored != old[compared] {
                let number = position.offset + compared as u64;
                return Err(Error::Failed(format!(
                    "the job has another item {number} already"
                )));
            }
            compared += 1;
        }
    }
    let mut writer = PageWriter::appending(ITEMS, position.stored);
    for pickle in new {
        writer.push(pickle);
    }
    Ok(Ok(AddedItems {
        count: new.len() as u64,
        uploads: Vec::new(),
        edits: writer.finish(),
    }))
}

fn read_pickles(fields: Value) -> Result<Vec<Vec<u8>>, Invalid> {
    let MoreItems { items } = from_value(fields)?;
    let Pickled::Base64(Base64(framed)) = items else {
        return Err(Invalid::field("items", "must be in the body, as base64"));
    };
    let mut unread = &framed[..];
    let mut pickles = Vec::new();
    loop {
        let mut pickle = Vec::new();
        match frames::read_announcing(&mut unread, &mut pickle, |_| Ok(())) {
            Ok(Some(_)) => pickles.push(pickle),
            Ok(None) => return Ok(pickles),
            Err(error) => {
                let cause = format!("item {} cannot be read: {error}", pickles.len());
                return Err(Invalid::field("items", cause));
            }
        }
    }
}
