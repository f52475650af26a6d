//! Checks a new python job.

use paceline_protocol::{Invalid, PYTHON_RUNTIME_CAPABILITY, python_version_capability};
use paceline_usercode::{chunking::Chunking, environment, files};
use paceline_workload::{Draft, Kind};

use super::{
    blocks,
    fields::{ItemBlock, MAX_ITEMS, PythonFields, PythonRange},
    source::{Source, frames_to_pages},
    stored::PythonPlan,
    values,
};
use crate::{
    frames::MAX_PICKLE_BYTES,
    requirements,
    wire::{Pickled, Recipe},
};

/// A function in the body goes out with every chunk, so it must be small.
const INLINE_FUNCTION_BYTES: usize = 64 << 10;
const MAX_LABEL_CHARACTERS: usize = 200;
const MAX_INTERPRETER_KEY_BYTES: usize = 1024;
/// The `runtime` of a worker with the capability `python_runtime`.
const NEWEST_RUNTIME: u64 = 2;

pub fn draft(mut fields: PythonFields) -> Result<Draft<PythonPlan>, Invalid> {
    let chunking = Chunking::from_fields(
        fields.speculate,
        fields.keep_going,
        fields.max_failures,
        fields.max_chunk_items,
    )?;
    let plan = PythonPlan {
        recipe: recipe(&mut fields)?,
        function_name: fields.function_name.as_deref().map(label),
        keep_going: Some(chunking.keep_going || chunking.max_failures.is_some()),
        source: Source::None,
        files: None,
    };
    let mut draft = Draft::new(plan, Some(1), chunking.shape());
    add_needs(&mut draft);

    let values = fields.values.unwrap_or_default();
    values::check(&values)?;
    draft.is_open = fields.open.unwrap_or(false);
    let mut items = fields.items;
    if draft.is_open {
        let is_uploaded = matches!(items, Some(Pickled::UploadId(_)));
        if is_uploaded || fields.range.is_some() || fields.item_blocks.is_some() {
            let cause =
                "an open job takes its items in the body; give `items` as base64, or none yet";
            return Err(Invalid::field("open", cause));
        }
        items.get_or_insert(Pickled::Base64(Default::default()));
    }
    add_items(&mut draft, fields.range, items, fields.item_blocks)?;
    if draft.plan.recipe.batches && draft.plan.source.runs_once() {
        let cause = "needs items: give `range`, `items` or `item_blocks`";
        return Err(Invalid::field("batches", cause));
    }
    values::store_first(&values, &mut draft.edits);
    draft.uploads.extend(values);
    draft.plan.files = files::store(&fields.files.unwrap_or_default(), &mut draft)?;
    Ok(draft)
}

/// Checks and takes the fields that go out with every chunk.
fn recipe(fields: &mut PythonFields) -> Result<Recipe, Invalid> {
    let env = fields.env.take().unwrap_or_default();
    environment::check(&env)?;
    let max_result_bytes = match fields.max_result_bytes {
        Some(limit) => limit.within("max_result_bytes", 1, MAX_PICKLE_BYTES.into())?,
        None => MAX_PICKLE_BYTES.into(),
    };
    if matches!(&fields.function, Pickled::Base64(bytes) if bytes.0.len() > INLINE_FUNCTION_BYTES) {
        let cause = format!("is larger than {INLINE_FUNCTION_BYTES} bytes; upload it");
        return Err(Invalid::field("function", cause));
    }
    let interpreter_key = fields.interpreter_key.take();
    if interpreter_key.as_ref().map_or(0, String::len) > MAX_INTERPRETER_KEY_BYTES {
        let cause = format!("is longer than {MAX_INTERPRETER_KEY_BYTES} bytes");
        return Err(Invalid::field("interpreter_key", cause));
    }
    let requirements = requirements::check(fields.requirements.take().unwrap_or_default())?;
    let batches = fields.batches.unwrap_or(false);

    let stated_runtime = match fields.runtime {
        Some(runtime) => runtime.within("runtime", 1, NEWEST_RUNTIME)?,
        None => 1,
    };
    let needs_newest_runtime = stated_runtime == NEWEST_RUNTIME
        || batches
        || !requirements.is_empty()
        || fields.item_blocks.is_some()
        || fields.values.as_ref().is_some_and(|it| !it.is_empty());
    Ok(Recipe {
        function: fields.function.clone(),
        python_version: label(&fields.python_version),
        env,
        max_result_bytes,
        runtime: needs_newest_runtime.then_some(NEWEST_RUNTIME),
        requirements,
        batches,
        modules: fields.modules.take(),
        interpreter_key,
        result_runs: fields.result_runs.unwrap_or(false),
        forward_output: fields.forward_output.unwrap_or(false),
    })
}

/// Tells the scheduler what follows from the recipe: which workers, which uploads, and what kind of chunk.
fn add_needs(draft: &mut Draft<PythonPlan>) {
    let recipe = &draft.plan.recipe;
    if recipe.runtime.is_some() {
        draft.capabilities.push(PYTHON_RUNTIME_CAPABILITY.into());
    }
    let version = python_version_capability(&recipe.python_version);
    draft.capabilities.push(version);
    if let Pickled::UploadId(id) = &recipe.function {
        draft.uploads.push(id.clone());
    }
    draft.uploads.extend(recipe.modules.clone());
    if recipe.batches {
        draft.shape.kind = Kind::Whole;
        draft.shape.is_batch = true;
    }
}

/// Turns the draft of a job that runs once into that of a map, if there are items.
fn add_items(
    draft: &mut Draft<PythonPlan>,
    range: Option<PythonRange>,
    items: Option<Pickled>,
    item_blocks: Option<Vec<ItemBlock>>,
) -> Result<(), Invalid> {
    match (range, items, item_blocks) {
        (None, None, None) => {}
        (Some(range), None, None) => {
            draft.items = Some(range.count.within("range.count", 0, MAX_ITEMS)?);
            draft.plan.source = Source::Range(range);
        }
        (None, Some(Pickled::Base64(frames)), None) => {
            let writer = frames_to_pages(&frames.0[..], None)
                .map_err(|error| Invalid::field("items", error.to_string()))?;
            draft.items = Some(writer.count());
            draft.edits = writer.finish();
            draft.plan.source = Source::List(None);
        }
        (None, Some(Pickled::UploadId(id)), None) => {
            draft.items = None;
            draft.uploads.push(id.clone());
            draft.plan.source = Source::List(Some(id));
        }
        (None, None, Some(item_blocks)) => {
            draft.items = Some(blocks::store(item_blocks, draft)?);
            draft.plan.source = Source::Blocks;
        }
        _ => {
            let cause = "give at most one of `range`, `items` and `item_blocks`";
            return Err(Invalid::new(cause));
        }
    }
    Ok(())
}

/// Makes a user's text short and safe to print.
fn label(text: &str) -> String {
    let printable = text.chars().filter(|character| !character.is_control());
    printable.take(MAX_LABEL_CHARACTERS).collect()
}
