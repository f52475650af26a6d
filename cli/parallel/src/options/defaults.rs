//! The options that come from `$PARALLEL` and from configuration files.

use std::{
    env, fs, io,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use anyhow::Context;

use super::scan::{Scanned, scan};
use crate::bytes::{Bytes, to_path};

/// Where default options are found.
#[derive(Debug, Default)]
pub struct Defaults {
    /// The configuration files, the weakest first. They need not exist.
    pub files: Vec<PathBuf>,
    /// The folder of the files that `--profile` names.
    pub profile_folder: PathBuf,
    /// The value of `$PARALLEL`.
    pub variable: Bytes,
}

/// The folder in which GNU parallel keeps a user's files.
pub fn home_folder() -> PathBuf {
    let usual = || {
        env::home_dir()
            .unwrap_or_else(env::temp_dir)
            .join(".parallel")
    };
    env::var_os("PARALLEL_HOME").map_or_else(usual, PathBuf::from)
}

impl Defaults {
    pub fn of_this_user() -> Self {
        let home = env::home_dir().unwrap_or_default();
        let configuration = env::var_os("XDG_CONFIG_HOME").map(PathBuf::from);
        let configuration = configuration.unwrap_or_else(|| home.join(".config"));
        Self {
            files: vec![
                "/etc/parallel/config".into(),
                configuration.join("parallel/config"),
                home_folder().join("config"),
                home.join(".parallelrc"),
            ],
            profile_folder: home_folder(),
            variable: env::var_os("PARALLEL").unwrap_or_default().into_vec(),
        }
    }

    /// The defaults that apply to this command line, the weakest first.
    pub(super) fn scan_for(&self, line: &Scanned) -> anyhow::Result<Vec<Scanned>> {
        if line.options.iter().any(|given| given.full_name == "plain") {
            return Ok(Vec::new());
        }
        let variable = scan_text(&self.variable).context("in $PARALLEL")?;
        let given = variable.options.iter().chain(&line.options);
        let profiles = given.filter(|given| given.full_name == "profile");
        let profiles: Vec<_> = profiles.map(|given| self.profile(&given.value)).collect();
        let are_optional = profiles.is_empty();
        let files = if are_optional { &self.files } else { &profiles };
        let mut layers = Vec::new();
        for file in files {
            let layer = scan_file(file, are_optional);
            layers.push(layer.with_context(|| format!("in {}", file.display()))?);
        }
        layers.push(variable);
        Ok(layers)
    }

    fn profile(&self, name: &[u8]) -> PathBuf {
        if name.starts_with(b"./") {
            return to_path(name);
        }
        self.profile_folder.join(to_path(name))
    }
}

fn scan_file(path: &Path, is_optional: bool) -> anyhow::Result<Scanned> {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    match fs::read(path) {
        Ok(content) => scan_text(&content),
        Err(error)
            if is_optional
                && matches!(error.kind(), NotFound | NotADirectory | PermissionDenied) =>
        {
            Ok(Scanned::default())
        }
        Err(error) => Err(error.into()),
    }
}

fn scan_text(text: &[u8]) -> anyhow::Result<Scanned> {
    scan(shlex::bytes::split(text).context("a quotation mark is not closed")?)
}
