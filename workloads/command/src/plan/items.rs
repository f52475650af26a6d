//! Items that come in a request's body: with a new job, or for one that is open.

use paceline_protocol::{Invalid, Text, from_value};
use paceline_usercode::{
    Content,
    entry::Entry,
    files::Files,
    pages::{self, CHUNK_ITEM_BYTES, ITEMS, PageWriter},
};
use paceline_workload::{AddedItems, Error, Host, ItemsPosition};
use serde_json::Value;

use super::{
    parallel::{self, TASKS},
    stored::CommandPlan,
    transfer::{self, INPUTS},
};
use crate::{
    fields::{MoreItems, Task},
    item_list::check_item,
};

/// Items that have passed their checks.
pub struct ListedItems {
    texts: Vec<Text>,
    /// For each item of a `transfer` job, its files and folders.
    inputs: Option<Vec<Vec<Entry>>>,
    /// For each item of a `parallel` job.
    tasks: Option<Vec<Task>>,
}

impl ListedItems {
    /// For a `transfer` job, give `files`. Those of the items are taken out of them.
    pub fn new(
        texts: Vec<Text>,
        tasks: Option<Vec<Task>>,
        files: Option<&mut Files>,
    ) -> Result<Self, Invalid> {
        for (index, Text(item)) in texts.iter().enumerate() {
            check_item(item).map_err(|cause| Invalid::field(format!("items[{index}]"), cause))?;
        }
        if let Some(tasks) = &tasks {
            parallel::check_tasks(tasks, texts.len())?;
        }
        let inputs = files.map(|files| {
            let paths: Vec<&[Text]> = match &tasks {
                Some(tasks) => tasks.iter().map(|task| &task.send[..]).collect(),
                None => texts.chunks(1).collect(),
            };
            transfer::take_inputs(&paths, files)
        });
        Ok(Self {
            inputs: inputs.transpose()?,
            texts,
            tasks,
        })
    }

    /// Stores all but the first `skipped` items, after the `stored` ones.
    pub fn store(&self, skipped: usize, stored: u64) -> AddedItems {
        let mut texts = PageWriter::appending(ITEMS, stored);
        let mut inputs = PageWriter::appending(INPUTS, stored);
        let mut added = AddedItems::default();
        for Text(text) in self.texts.iter().skip(skipped) {
            texts.push(text);
            added.count += 1;
        }
        for input in self.inputs.iter().flatten().skip(skipped) {
            inputs.push(&serde_json::to_vec(input).expect("plain data"));
            let uploads = input.iter().filter_map(Entry::upload_id);
            added.uploads.extend(uploads.cloned());
        }
        let mut tasks = PageWriter::appending(TASKS, stored);
        for task in self.tasks.iter().flatten().skip(skipped) {
            tasks.push(&serde_json::to_vec(task).expect("plain data"));
            added
                .uploads
                .extend(task.stdin.as_ref().and_then(Content::upload_id));
        }
        added.edits = texts.finish();
        added.edits.0.extend(tasks.finish().0);
        added.edits.0.extend(inputs.finish().0);
        added
    }

    /// The index of the first of these items that is not the same as the one stored in its place.
    fn first_changed(
        &self,
        offset: u64,
        count: usize,
        host: &dyn Host,
    ) -> Result<Option<usize>, Error> {
        let mut index = 0;
        while index < count {
            let rest = offset + index as u64..offset + count as u64;
            let texts = pages::read(host, rest.clone(), CHUNK_ITEM_BYTES)?;
            let inputs = self
                .inputs
                .as_ref()
                .map(|_| transfer::read_inputs(rest, host));
            let inputs = inputs.transpose()?;
            let read = inputs
                .as_ref()
                .map_or(texts.len(), |it| it.len().min(texts.len()));
            for (number, text) in texts.iter().take(read).enumerate() {
                let given_input = self.inputs.as_ref().map(|all| &all[index][..]);
                let stored_input = inputs.as_ref().map(|all| &all[number][..]);
                if *text != self.texts[index].0 || given_input != stored_input {
                    return Ok(Some(index));
                }
                index += 1;
            }
        }
        Ok(None)
    }
}

/// See [`Plan::add_items`](paceline_workload::Plan::add_items).
pub fn add(
    fields: Value,
    plan: &CommandPlan,
    position: ItemsPosition,
    host: &dyn Host,
) -> Result<Result<AddedItems, Invalid>, Error> {
    let items = match check(fields, plan) {
        Ok(items) => items,
        Err(invalid) => return Ok(Err(invalid)),
    };
    let repeated = items
        .texts
        .len()
        .min((position.stored - position.offset) as usize);
    if let Some(index) = items.first_changed(position.offset, repeated, host)? {
        let number = position.offset + index as u64;
        let cause = format!("the job has another item {number} already, or other files for it");
        return Err(Error::Failed(cause));
    }
    Ok(Ok(items.store(repeated, position.stored)))
}

fn check(fields: Value, plan: &CommandPlan) -> Result<ListedItems, Invalid> {
    let MoreItems {
        items,
        files,
        tasks,
    } = from_value(fields)?;
    if tasks.is_some() != plan.recipe.parallel.is_some() {
        return Err(Invalid::field(
            "tasks",
            "come with the items of a `parallel` job, and only with those",
        ));
    }
    let is_transfer = plan.transfer;
    let mut files = files.unwrap_or_default();
    let items = ListedItems::new(items, tasks, is_transfer.then_some(&mut files))?;
    match files.keys().next() {
        Some(name) if is_transfer => {
            let cause = format!("{name:?} belongs to none of the items");
            Err(Invalid::field("files", cause))
        }
        Some(_) => Err(Invalid::field("files", "are only for a `transfer` job")),
        None => Ok(items),
    }
}
