//! Checks a new python job.

use std::{collections::BTreeMap, io::BufRead};

use paceline_protocol::{Count, Invalid};
use paceline_usercode::{
    environment,
    files::{self, Files},
    pages::PageWriter,
};
use paceline_workload::{Draft, Error, Shape};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{
    frames::{self, MAX_PICKLE_BYTES},
    plan::{PythonPlan, Source},
    wire::{Pickled, Recipe},
};

/// A function in the body goes out with every chunk, so it must be small.
const INLINE_FUNCTION_BYTES: usize = 64 << 10;
const MAX_BOUND: u64 = 1_000_000_000_000_000;

/// A function, and the items to call it on: `range` or `items`. With neither it is called once.
/// The Python package makes these.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PythonFields {
    function: Pickled,
    /// For people to know it by.
    function_name: Option<String>,
    /// Of the interpreter that pickled it, such as `3.12`.
    python_version: String,
    range: Option<PythonRange>,
    /// Pickles, each after its index as 8 bytes and its length as 4, both little-endian.
    items: Option<Pickled>,
    /// Variables to set on top of the worker's.
    env: Option<BTreeMap<String, String>>,
    /// Contents by relative name. The function runs in a folder that holds them, and can import them.
    #[schema(value_type = Option<BTreeMap<String, paceline_usercode::files::SentFile>>)]
    files: Option<Files>,
    speculate: Option<bool>,
    keep_going: Option<bool>,
    max_chunk_items: Option<Count>,
    /// The largest pickle of one result; 256 MiB by default, and at most.
    max_result_bytes: Option<Count>,
}

/// `count` whole numbers.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PythonRange {
    pub start: i64,
    pub step: i64,
    pub count: Count,
}

pub fn draft(fields: PythonFields) -> Result<Draft<PythonPlan>, Invalid> {
    let env = fields.env.unwrap_or_default();
    environment::check(&env)?;
    let brief = |text: String| text.chars().filter(|c| !c.is_control()).take(200).collect();
    let most = |field, count: Option<Count>, most| {
        count.map_or(Ok(most), |count| count.within(field, 1, most))
    };
    let max_result_bytes = most(
        "max_result_bytes",
        fields.max_result_bytes,
        MAX_PICKLE_BYTES.into(),
    )?;
    let recipe = Recipe {
        function: fields.function,
        python_version: brief(fields.python_version),
        env,
        max_result_bytes,
    };
    let shape = Shape {
        max_chunk_items: most("max_chunk_items", fields.max_chunk_items, u64::MAX)?,
        user_code: true,
        speculate: fields.speculate.unwrap_or(false),
        keep_going: fields.keep_going.unwrap_or(false),
        ..Shape::BUILT_IN
    };
    let plan = PythonPlan {
        recipe,
        function_name: fields.function_name.map(brief),
        source: Source::None,
        files: None,
    };
    let mut draft = Draft::new(plan, Some(1), shape);
    match &draft.plan.recipe.function {
        Pickled::UploadId(id) => draft.uploads.push(id.clone()),
        Pickled::Base64(bytes) if bytes.0.len() > INLINE_FUNCTION_BYTES => {
            return Err(Invalid::field(
                "function",
                format!("is larger than {INLINE_FUNCTION_BYTES} bytes; upload it"),
            ));
        }
        Pickled::Base64(_) => {}
    }
    match (fields.range, fields.items) {
        (None, None) => {}
        (Some(range), None) => {
            (draft.items, draft.plan.source) = (
                Some(range.count.within("range.count", 0, MAX_BOUND)?),
                Source::Range(range),
            );
        }
        (None, Some(Pickled::Base64(items))) => {
            let pages = page(&items.0[..], |_| Ok(()))
                .map_err(|error| Invalid::field("items", error.to_string()))?;
            (draft.items, draft.plan.source) = (Some(pages.count()), Source::List(None));
            draft.edits = pages.finish();
        }
        (None, Some(Pickled::UploadId(id))) => {
            draft.uploads.push(id.clone());
            (draft.items, draft.plan.source) = (None, Source::List(Some(id)));
        }
        (Some(_), Some(_)) => return Err(Invalid::new("give at most one of `range` and `items`")),
    }
    draft.plan.files = files::store(&fields.files.unwrap_or_default(), &mut draft)?;
    Ok(draft)
}

/// `after_each` may spill the pages.
pub fn page(
    mut frames: impl BufRead,
    mut after_each: impl FnMut(&mut PageWriter) -> std::io::Result<()>,
) -> Result<PageWriter, Error> {
    use std::io::ErrorKind::{InvalidData, UnexpectedEof};
    let (mut pages, mut pickle) = (PageWriter::default(), Vec::new());
    loop {
        match frames::read(&mut frames, &mut pickle) {
            Ok(None) => return Ok(pages),
            Ok(Some(_)) => pages.push(&pickle),
            Err(error) if matches!(error.kind(), InvalidData | UnexpectedEof) => {
                return Err(Error::Failed(format!(
                    "item {} cannot be read: {error}",
                    pages.count()
                )));
            }
            Err(error) => return Err(error.into()),
        }
        after_each(&mut pages)?;
    }
}
