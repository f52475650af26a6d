//! Finds the shell that runs the commands, and programs on the `PATH`.

use std::{
    env,
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use anyhow::Context;
use paceline_system::processes::{first_argument_of, parent_of};
use rustix::fs::Access;

use crate::bytes::to_path;

const SHELL_NAMES: &[&str] = &[
    "ash", "bash", "csh", "dash", "fish", "ksh", "ksh93", "lksh", "mksh", "pdksh", "posh", "rbash",
    "rzsh", "sh", "tcsh", "yash", "zsh",
];

/// `$PARALLEL_SHELL`, else the shell that started this process, else `$SHELL`, else `/bin/sh`.
pub fn choose() -> anyhow::Result<PathBuf> {
    if let Some(named) = env::var_os("PARALLEL_SHELL").filter(|name| !name.is_empty()) {
        find_program(&named).with_context(|| {
            let named = named.display();
            format!("$PARALLEL_SHELL is `{named}`, but there is no such program")
        })?;
        return Ok(named.into());
    }
    let login_shell = || find_program(&env::var_os("SHELL")?);
    let found = nearest_ancestor_shell().or_else(login_shell);
    Ok(found.unwrap_or_else(|| "/bin/sh".into()))
}

/// Programs such as `time`, `sudo` or `make` may stand between the user's shell and this process.
fn nearest_ancestor_shell() -> Option<PathBuf> {
    let mut process = std::os::unix::process::parent_id();
    while process != 0 {
        if let Some(shell) = shell_of(process) {
            return Some(shell);
        }
        process = parent_of(process)?;
    }
    None
}

fn shell_of(process: u32) -> Option<PathBuf> {
    let first = first_argument_of(process)?;
    // A login shell has a dash before its name.
    let program = to_path(first.strip_prefix(b"-").unwrap_or(&first));
    let name = program.file_name()?;
    if !SHELL_NAMES.contains(&name.to_str()?) {
        return None;
    }
    find_program(name).or_else(|| find_program(program.as_os_str()))
}

/// The file that a shell would run for this name.
pub fn find_program(name: &OsStr) -> Option<PathBuf> {
    if name.as_bytes().contains(&b'/') {
        return Some(PathBuf::from(name)).filter(|path| is_program(path));
    }
    let folders = env::var_os("PATH")?;
    let mut candidates = env::split_paths(&folders).map(|folder| {
        let is_current = folder.as_os_str().is_empty();
        let folder = if is_current { ".".into() } else { folder };
        folder.join(name)
    });
    candidates.find(|path| is_program(path))
}

fn is_program(path: &Path) -> bool {
    rustix::fs::access(path, Access::EXEC_OK).is_ok() && path.is_file()
}
