//! Chooses a cache folder from which programs can run.
//!
//! Sent scripts run from the cache, and Python environments load their libraries from it. Neither works
//! on a file system that is mounted `noexec`.

use std::{
    env,
    fs::{self, DirBuilder},
    os::unix::fs::{DirBuilderExt, MetadataExt},
    path::{Path, PathBuf},
};

use paceline_system::files::is_noexec;
use rustix::process::geteuid;

/// The wanted folder if programs can run there, or else one among the temporary files. It says which.
pub fn where_programs_run(wanted: PathBuf) -> PathBuf {
    if !is_noexec(&wanted) {
        return wanted;
    }
    let mut parents: Vec<PathBuf> = vec!["/var/tmp".into(), "/tmp".into()];
    if let Some(chosen) = env::var_os("TMPDIR").map(PathBuf::from) {
        parents.insert(0, chosen);
    }
    parents.retain(|parent| parent.is_absolute() && !is_noexec(parent));
    let shown = wanted.display();
    match parents.iter().find_map(|parent| own_folder_in(parent)) {
        Some(other) => {
            tracing::warn!(
                "{shown} is mounted noexec, so the cache is in {} instead; --cache-dir chooses another",
                other.display()
            );
            other
        }
        None => {
            tracing::warn!(
                "{shown} is mounted noexec, so sent programs and Python environments will fail; give another \
                 --cache-dir"
            );
            wanted
        }
    }
}

/// A folder that only this user can enter. Anyone could have made one of that name first.
fn own_folder_in(parent: &Path) -> Option<PathBuf> {
    let user = geteuid().as_raw();
    let folder = parent.join(format!("paceline-cache-{user}"));
    let _ = DirBuilder::new().mode(0o700).create(&folder);
    let found = fs::symlink_metadata(&folder).ok()?;
    let is_private = found.is_dir() && found.uid() == user && found.mode() & 0o077 == 0;
    is_private.then_some(folder)
}
