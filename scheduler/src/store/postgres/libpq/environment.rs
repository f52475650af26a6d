//! The variables and the home folder that libpq's rules read, and the warnings that they give.

use std::{
    collections::{HashMap, HashSet},
    ffi::OsString,
    path::PathBuf,
};

use parking_lot::Mutex;

#[derive(Default)]
pub struct Environment {
    pub(super) variables: HashMap<OsString, OsString>,
    pub(super) home: Option<PathBuf>,
    /// The warnings that have been logged.
    pub(super) warnings: Mutex<HashSet<String>>,
}

impl Environment {
    pub fn of_this_process() -> Self {
        Self {
            variables: std::env::vars_os().collect(),
            home: std::env::home_dir(),
            warnings: Mutex::default(),
        }
    }

    /// An empty variable counts as unset.
    pub(super) fn variable(&self, name: &str) -> Option<OsString> {
        let value = self.variables.get(&OsString::from(name));
        value.filter(|value| !value.is_empty()).cloned()
    }

    /// The path of a file in the home folder, if the file exists.
    pub(super) fn home_file(&self, name: &str) -> Option<PathBuf> {
        let path = self.home.as_ref()?.join(name);
        path.exists().then_some(path)
    }

    /// Logs each warning only once, though files are read again for every connection.
    pub(super) fn warn(&self, warning: impl Into<String>) {
        let warning = warning.into();
        if self.warnings.lock().insert(warning.clone()) {
            tracing::warn!("PostgreSQL: {warning}");
        }
    }
}
