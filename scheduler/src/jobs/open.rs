//! Adds items to an open job, and closes it. Both are safe to repeat.

use paceline_protocol::{Count, Invalid, ItemCount, JobId, from_value};
use paceline_workload::ItemsPosition;
use serde_json::Value;

use super::admit::check_uploads;
use crate::{
    caller::Caller,
    refusal::{Refusal, Result},
    state::{JobHost, Term, open_plan},
    store::{jobs, records, uploads},
};

/// `body` has the `offset` of its first item, beside the fields of the job's task type. It blocks.
pub fn add_items(term: &Term, caller: &Caller, id: &JobId, mut body: Value) -> Result<ItemCount> {
    let offset = take_offset(&mut body)?;
    // Only the holder of this lock changes the job's total, so the stored one is up to date.
    let _admission = term.admission.for_job_id(id);
    let key = caller.job(&term.store, id)?.key;
    let Some((row, data)) = term.store.whole_job(key)? else {
        return Err(Refusal::not_found("job", id));
    };
    let stored = row.progress.total.unwrap_or(0);
    let offset = offset.unwrap_or(stored);
    if offset > stored {
        let detail = format!("job {id} has {stored} items, so `offset` cannot be {offset}");
        return Err(Refusal::conflict(detail).about("offset"));
    }
    let plan = open_plan(&row.task_type, &data.plan)?;
    let position = ItemsPosition { offset, stored };
    let added = plan.add_items(body, position, &JobHost::unwatched(term, &row))??;
    let count = ItemCount {
        items: stored + added.count,
        open: row.progress.is_open,
    };
    if added.count == 0 {
        return Ok(count);
    }
    if !row.progress.is_open {
        let detail = format!("job {id} is not open, so it takes no more items");
        return Err(Refusal::conflict(detail));
    }
    term.installation.reserve.check_room()?;
    let owner = caller.as_owner(&row.owner);
    check_uploads(&term.store, &owner, added.uploads.iter().collect())?;
    let changed = term.change(|state, _| {
        if !state.is_live(key) {
            return Err(Refusal::conflict(format!("job {id} has ended")));
        }
        let keep = |upload| uploads::keep(key.0, upload);
        state.batch.write(added.uploads.iter().map(keep));
        state.batch.write(records::edit(key.0, added.edits));
        state.engine.add_items(key, added.count);
        Ok(count)
    })?;
    changed.block_until_durable()
}

fn take_offset(body: &mut Value) -> Result<Option<u64>, Invalid> {
    let Some(fields) = body.as_object_mut() else {
        return Err(Invalid::new("expected an object with `offset` and `items`"));
    };
    let offset = fields.shift_remove("offset").unwrap_or_default();
    let offset: Option<Count> = from_value(offset).map_err(|fault| fault.inside("offset"))?;
    Ok(offset.map(|Count(offset)| offset))
}

/// A job that has failed can be closed too, so that a retry ends with the items that it has. It blocks.
pub fn close(term: &Term, caller: &Caller, id: &JobId) -> Result<ItemCount> {
    let _admission = term.admission.for_job_id(id);
    let row = caller.job(&term.store, id)?;
    if row.progress.is_open {
        let closed = term.change(|state, now| {
            let changes = [jobs::close(row.key), uploads::end_waits(row.key.0)];
            state.batch.write(changes);
            if state.is_live(row.key) {
                state.engine.close(now, row.key);
            }
            Ok(())
        })?;
        closed.block_until_durable()?;
    }
    Ok(ItemCount {
        items: row.progress.total.unwrap_or(0),
        open: false,
    })
}
