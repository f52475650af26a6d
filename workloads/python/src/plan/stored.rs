//! What the scheduler stores of a python job. Released data holds these types as JSON.

use paceline_protocol::Base64;
use paceline_usercode::{files::StoredFiles, outcomes::Outcomes};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::source::Source;
use crate::wire::Recipe;

/// A python job's checked fields.
#[derive(Serialize, Deserialize)]
pub struct PythonPlan {
    pub(super) recipe: Recipe,
    pub(super) function_name: Option<String>,
    /// Whether other items go on after one has failed. A job that an older scheduler stored does not say.
    #[serde(default)]
    pub(super) keep_going: Option<bool>,
    pub(super) source: Source,
    pub(super) files: Option<StoredFiles>,
}

/// What a python job's items have come to so far.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    #[serde(flatten)]
    pub(super) outcomes: Outcomes,
    /// The result of a job that runs once, if JSON can say it briefly.
    pub(super) value: Value,
    /// The pickled result of a job that runs once, if it is small.
    pub(super) pickle: Option<Base64>,
}
