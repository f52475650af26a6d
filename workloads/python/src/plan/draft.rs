//! Checks a new python job.

use paceline_protocol::Invalid;
use paceline_usercode::{chunking::Chunking, environment, files};
use paceline_workload::Draft;

use super::{
    fields::{PythonFields, PythonRange},
    source::{Source, frames_to_pages},
    stored::PythonPlan,
};
use crate::{
    frames::MAX_PICKLE_BYTES,
    wire::{Pickled, Recipe},
};

/// A function in the body goes out with every chunk, so it must be small.
const INLINE_FUNCTION_BYTES: usize = 64 << 10;
const MAX_RANGE_ITEMS: u64 = 1_000_000_000_000_000;
const MAX_LABEL_CHARACTERS: usize = 200;

pub fn draft(fields: PythonFields) -> Result<Draft<PythonPlan>, Invalid> {
    let env = fields.env.unwrap_or_default();
    environment::check(&env)?;
    let max_result_bytes = match fields.max_result_bytes {
        Some(limit) => limit.within("max_result_bytes", 1, MAX_PICKLE_BYTES.into())?,
        None => MAX_PICKLE_BYTES.into(),
    };
    let chunking = Chunking::from_fields(
        fields.speculate,
        fields.keep_going,
        fields.max_failures,
        fields.max_chunk_items,
    )?;

    let recipe = Recipe {
        function: fields.function,
        python_version: label(&fields.python_version),
        env,
        max_result_bytes,
    };
    let plan = PythonPlan {
        recipe,
        function_name: fields.function_name.as_deref().map(label),
        source: Source::None,
        files: None,
    };
    let mut draft = Draft::new(plan, Some(1), chunking.shape());
    match &draft.plan.recipe.function {
        Pickled::UploadId(id) => draft.uploads.push(id.clone()),
        Pickled::Base64(bytes) if bytes.0.len() > INLINE_FUNCTION_BYTES => {
            let cause = format!("is larger than {INLINE_FUNCTION_BYTES} bytes; upload it");
            return Err(Invalid::field("function", cause));
        }
        Pickled::Base64(_) => {}
    }
    draft.is_open = fields.open.unwrap_or(false);
    let mut items = fields.items;
    if draft.is_open {
        if fields.range.is_some() || matches!(items, Some(Pickled::UploadId(_))) {
            let cause =
                "an open job takes its items in the body; give `items` as base64, or none yet";
            return Err(Invalid::field("open", cause));
        }
        items.get_or_insert(Pickled::Base64(Default::default()));
    }
    add_items(&mut draft, fields.range, items)?;
    draft.plan.files = files::store(&fields.files.unwrap_or_default(), &mut draft)?;
    Ok(draft)
}

/// Turns the draft of a job that runs once into that of a map, if there is a range or a list.
fn add_items(
    draft: &mut Draft<PythonPlan>,
    range: Option<PythonRange>,
    items: Option<Pickled>,
) -> Result<(), Invalid> {
    match (range, items) {
        (None, None) => {}
        (Some(range), None) => {
            draft.items = Some(range.count.within("range.count", 0, MAX_RANGE_ITEMS)?);
            draft.plan.source = Source::Range(range);
        }
        (None, Some(Pickled::Base64(frames))) => {
            let writer = frames_to_pages(&frames.0[..], None)
                .map_err(|error| Invalid::field("items", error.to_string()))?;
            draft.items = Some(writer.count());
            draft.edits = writer.finish();
            draft.plan.source = Source::List(None);
        }
        (None, Some(Pickled::UploadId(id))) => {
            draft.items = None;
            draft.uploads.push(id.clone());
            draft.plan.source = Source::List(Some(id));
        }
        (Some(_), Some(_)) => return Err(Invalid::new("give at most one of `range` and `items`")),
    }
    Ok(())
}

/// Makes a user's text short and safe to print.
fn label(text: &str) -> String {
    let printable = text.chars().filter(|character| !character.is_control());
    printable.take(MAX_LABEL_CHARACTERS).collect()
}
