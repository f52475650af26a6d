//! The fields of a job that is `like` a python job.

use std::collections::HashSet;

use paceline_protocol::Base64;
use paceline_usercode::{files, like, pages::ITEMS};
use paceline_workload::{Error, Host, JobFields};
use serde_json::{Value, json};

use super::{blocks, source::Source, stored::PythonPlan, values};
use crate::{frames, wire::Pickled};

/// See [`Plan::like`](paceline_workload::Plan::like).
pub fn fields(
    plan: &PythonPlan,
    mut changes: JobFields,
    total: u64,
    host: &dyn Host,
) -> Result<JobFields, Error> {
    let mut earlier = json!(plan.recipe);
    earlier["files"] = json!(files::read(host)?);
    if !like::changes_any(&changes, &["function"]) {
        earlier["function_name"] = json!(plan.function_name);
    }
    if !like::changes_any(&changes, &["range", "items", "item_blocks"]) {
        match &plan.source {
            Source::None => {}
            Source::Range(range) => earlier["range"] = json!(range),
            Source::Blocks => earlier["item_blocks"] = json!(blocks::as_given(host)?),
            Source::List(Some(upload)) => {
                earlier["items"] = json!(Pickled::UploadId(upload.clone()))
            }
            Source::List(None) => {
                let mut framed = Vec::new();
                for (index, pickle) in (0..).zip(like::read_all(host, ITEMS, total)?) {
                    frames::push(&mut framed, index, &pickle);
                }
                earlier["items"] = json!(Pickled::Base64(Base64(framed)));
            }
        }
    }
    keep_values(&mut changes, host)?;
    Ok(like::apply(earlier, changes))
}

/// Nothing says which of the earlier pickles refers to which value, so all of them are kept.
fn keep_values(changes: &mut JobFields, host: &dyn Host) -> Result<(), Error> {
    let earlier = values::read_all(host)?;
    let given = changes.entry("values").or_insert(Value::Null);
    if given.is_null() {
        *given = json!([]);
    }
    // Anything but a list is left for the draft to refuse.
    if let Value::Array(given) = given {
        let repeated: HashSet<_> = given.iter().filter_map(Value::as_str).collect();
        let others = earlier.iter().filter(|id| !repeated.contains(id.as_str()));
        let others: Vec<_> = others.map(|id| json!(id)).collect();
        given.extend(others);
    }
    Ok(())
}
