//! What a worker's operator has set, as task types see it.

use std::path::PathBuf;

/// What a worker's operator has set and allowed.
#[derive(Clone, Debug, Default)]
pub struct WorkerSettings {
    pub name: String,
    pub slots: usize,
    /// Shared by all task types, and perhaps by other workers on the same machine.
    pub cache_dir: PathBuf,
    /// The most that the copies of sent files may hold, and apart from those the Python
    /// environments. `None` is the default.
    pub cache_bytes: Option<u64>,
    pub allow_paths: Vec<AllowedPath>,
    pub allow_commands: bool,
    /// The interpreters for Python jobs.
    pub pythons: Vec<PathBuf>,
    /// The files of the Python package, compressed with zlib. Each is its path and then its text,
    /// and a NUL follows both.
    pub python_package: &'static [u8],
    /// `MODULE:FUNCTION`s that the interpreter calls after each Python item that succeeds.
    pub on_success: Vec<String>,
    /// The same, after each that fails.
    pub on_failure: Vec<String>,
    /// For users' code, which reaches XCom at these.
    pub scheduler_urls: Vec<String>,
    pub ca_cert: Option<PathBuf>,
}

/// A folder that jobs may read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AllowedPath {
    /// What jobs call it.
    pub name: PathBuf,
    /// Where it is on this machine.
    pub local: PathBuf,
}
