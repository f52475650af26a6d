//! Items that are added to an open python job.

use paceline_protocol::{Base64, Invalid, UploadId, from_value};
use paceline_usercode::pages::{self, ITEMS, PageWriter};
use paceline_workload::{AddedItems, Error, Host, ItemsPosition};
use serde_json::Value;

use super::{fields::MoreItems, values};
use crate::{
    frames,
    wire::{Pickled, Recipe},
};

/// What a request brings.
struct Checked {
    pickles: Vec<Vec<u8>>,
    values: Vec<UploadId>,
}

/// See [`Plan::add_items`](paceline_workload::Plan::add_items).
pub fn add(
    recipe: &Recipe,
    fields: Value,
    position: ItemsPosition,
    host: &dyn Host,
) -> Result<Result<AddedItems, Invalid>, Error> {
    let Checked { pickles, values } = match check(recipe, fields) {
        Ok(checked) => checked,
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
    let new_items = position.stored..writer.count();
    let mut edits = writer.finish();
    values::store_added(new_items, &values, &mut edits);
    Ok(Ok(AddedItems {
        count: new.len() as u64,
        uploads: values,
        edits,
    }))
}

fn check(recipe: &Recipe, fields: Value) -> Result<Checked, Invalid> {
    let MoreItems { items, values } = from_value(fields)?;
    let values = values.unwrap_or_default();
    values::check(&values)?;
    if !values.is_empty() && recipe.runtime.is_none() {
        let cause = "can be added only to a job that was created with `runtime` 2";
        return Err(Invalid::field("values", cause));
    }
    let pickles = read_pickles(items)?;
    Ok(Checked { pickles, values })
}

fn read_pickles(items: Pickled) -> Result<Vec<Vec<u8>>, Invalid> {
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
