//! What a job's status says that its user must be told, even by a command that is quiet.

use std::collections::HashSet;

use paceline_protocol::JobStatus;
use serde_json::Value;

use super::{
    result_fields::{all_rows, text},
    text::note,
};

/// The warnings that have been printed.
#[derive(Default)]
pub struct Warnings(HashSet<String>);

impl Warnings {
    /// The warnings that this has not seen before, each as its line.
    pub fn take_new(&mut self, status: &JobStatus) -> Vec<String> {
        self.take_new_in(&[&status.params, &status.partial_result, &status.result])
    }

    /// The same, for some parts of a job's status.
    pub fn take_new_in(&mut self, parts: &[&Value]) -> Vec<String> {
        let all = parts
            .iter()
            .flat_map(|part| all_rows(&part["warnings"]))
            .map(text);
        let new = all.filter(|warning| self.0.insert(warning.clone()));
        new.map(|warning| format!("warning: {warning}")).collect()
    }

    pub fn print_new(&mut self, status: &JobStatus) {
        self.take_new(status).into_iter().for_each(note);
    }
}
