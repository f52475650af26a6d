//! The fields of a job that is `like` a python job.

use paceline_protocol::Base64;
use paceline_usercode::{files, like, pages::ITEMS};
use paceline_workload::{Error, Host, JobFields};
use serde_json::json;

use super::{source::Source, stored::PythonPlan};
use crate::{frames, wire::Pickled};

/// See [`Plan::like`](paceline_workload::Plan::like).
pub fn fields(
    plan: &PythonPlan,
    changes: JobFields,
    total: u64,
    host: &dyn Host,
) -> Result<JobFields, Error> {
    let mut earlier = json!(plan.recipe);
    earlier["files"] = json!(files::read(host)?);
    if !like::changes_any(&changes, &["function"]) {
        earlier["function_name"] = json!(plan.function_name);
    }
    if !like::changes_any(&changes, &["range", "items"]) {
        match &plan.source {
            Source::None => {}
            Source::Range(range) => earlier["range"] = json!(range),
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
    Ok(like::apply(earlier, changes))
}
