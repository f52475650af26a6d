//! A task type as the scheduler sees it.

use paceline_protocol::{Invalid, JobOptions, from_value_beside};
use serde_json::Value;
use utoipa::{
    PartialSchema, ToSchema,
    openapi::{RefOr, Schema},
};

use crate::{
    any_plan::AnyPlan,
    draft::{Draft, Submitter},
    plan::Plan,
};

/// OpenAPI schemas, each with its name.
pub type Schemas = Vec<(String, RefOr<Schema>)>;
/// A draft whose plan has been written as JSON.
pub type StoredDraft = Draft<String>;

/// The scheduler's side of a task type.
#[derive(Clone, Copy)]
pub struct TaskType {
    /// See [`Plan::NAME`].
    pub name: &'static str,
    /// See [`Plan::ALIASES`].
    pub aliases: &'static [&'static str],
    /// See [`Plan::WORKER_FLAG`].
    pub worker_flag: Option<&'static str>,
    /// Checks the type's own fields of a new job.
    pub draft: fn(Value, &Submitter<'_>) -> Result<StoredDraft, Invalid>,
    /// Reads a stored plan.
    pub open: fn(&str) -> serde_json::Result<Box<dyn AnyPlan>>,
    /// Gives the schema of the type's fields, and collects those that it refers to.
    pub schema: fn(&mut Schemas) -> RefOr<Schema>,
}

impl TaskType {
    pub const fn new<P: Plan>() -> Self {
        Self {
            name: P::NAME,
            aliases: P::ALIASES,
            worker_flag: P::WORKER_FLAG,
            draft: draft::<P>,
            open: |stored| Ok(Box::new(serde_json::from_str::<P>(stored)?)),
            schema: |referred| {
                P::Fields::schemas(referred);
                P::Fields::schema()
            },
        }
    }
}

fn draft<P: Plan>(fields: Value, submitter: &Submitter<'_>) -> Result<StoredDraft, Invalid> {
    let fields = from_value_beside(fields, JobOptions::FIELDS)?;
    let draft = P::draft(fields, submitter)?;
    let plan =
        serde_json::to_string(&draft.plan).map_err(|error| Invalid::new(error.to_string()))?;
    Ok(Draft {
        plan,
        items: draft.items,
        is_open: draft.is_open,
        shape: draft.shape,
        paths: draft.paths,
        parents: draft.parents,
        reused_job: draft.reused_job,
        uploads: draft.uploads,
        capabilities: draft.capabilities,
        edits: draft.edits,
    })
}
