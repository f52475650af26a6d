//! What a job's status says that its user must be told, even by a command that is quiet.

use std::collections::HashSet;

use paceline_protocol::JobStatus;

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
        let parts = [&status.params, &status.partial_result, &status.result];
        let all = parts
            .into_iter()
            .flat_map(|part| all_rows(&part["warnings"]))
            .map(text);
        let new = all.filter(|warning| self.0.insert(warning.clone()));
        new.map(|warning| format!("warning: {warning}")).collect()
    }

    pub fn print_new(&mut self, status: &JobStatus) {
        self.take_new(status).into_iter().for_each(note);
    }
}
