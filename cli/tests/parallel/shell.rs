//! Runs a line of bash in which `parallel` is either GNU parallel or ours.

use std::{
    env,
    ffi::{OsStr, OsString},
    fs,
    os::unix::{ffi::OsStrExt, fs::symlink},
    path::{Path, PathBuf},
    process::{Command, Output, Stdio},
    sync::OnceLock,
};

use tempfile::TempDir;

/// A line that hangs is killed after this time, and so fails.
const DEADLINE_SECONDS: &str = "120";

/// The functions that lines may use.
const HELPERS: &str = r#"
# Hides the start time and the run time in a job log or a table of results, and the host, which differs on a fleet.
timeless() {
    LC_ALL=C sed -E 's/[^,\t]+([,\t])[0-9]{10}\.[0-9]{3}[,\t] *[0-9]+\.[0-9]{3}/HOST\1TIMES/
        s/"Host": "[^"]*", "Starttime": [0-9]{10}\.[0-9]{3}, "JobRuntime": [0-9]+\.[0-9]{3}/TIMES/' "$@"
}
# Prints the name and the content of every file in a folder.
tree() {
    find "$1" -type f -print0 | LC_ALL=C sort -z | xargs -0r tail -vn+1 --
}
"#;

/// Where our tasks run.
#[derive(Clone, Debug, Default)]
pub struct Target {
    /// What every run of ours gets beside the usual variables, such as `PACELINE_URL` and `PACELINE_TOKEN`.
    pub variables: Vec<(String, OsString)>,
}

impl Target {
    pub fn this_machine() -> Self {
        Self::default()
    }

    pub fn is_this_machine(&self) -> bool {
        self.variables.is_empty()
    }
}

/// A home folder with no configuration and no scheduler, and a working folder that is empty for each line.
pub struct Sandbox(TempDir);

impl Sandbox {
    pub fn new() -> Self {
        let sandbox = Self(TempDir::new().unwrap());
        for name in ["home", "gnu", "ours"] {
            fs::create_dir(sandbox.path(name)).unwrap();
        }
        symlink(gnu_parallel(), sandbox.path("gnu/parallel")).unwrap();
        // Another process writes the script. A file that this one has open for writing could be
        // inherited by another test's child, and could not be run until that child starts its program.
        let script = r#"printf '#!/bin/bash\nexec %q parallel "$@"\n' "$0" > "$1"; chmod +x "$1""#;
        let mut writer = Command::new("bash");
        writer.args(["-c", script, env!("CARGO_BIN_EXE_paceline")]);
        let status = writer.arg(sandbox.path("ours/parallel")).status();
        assert!(status.unwrap().success());
        sandbox
    }

    pub fn run_gnu(&self, line: &[u8]) -> Output {
        self.command("gnu", line).output().unwrap()
    }

    pub fn run_ours(&self, line: &[u8], target: &Target) -> Output {
        let mut command = self.command("ours", line);
        command.envs(target.variables.iter().cloned());
        command.output().unwrap()
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn command(&self, programs: &str, line: &[u8]) -> Command {
        let folder = self.path("work");
        if folder.exists() {
            fs::remove_dir_all(&folder).unwrap();
        }
        fs::create_dir(&folder).unwrap();
        // With `exit` last, bash stays the parent of `parallel`, and so is the shell that it chooses.
        let script = [HELPERS.as_bytes(), line, b"\nexit"].concat();
        let path = format!("{}:/usr/bin:/bin", self.path(programs).display());
        let mut command = Command::new("timeout");
        command.args(["-k", "5", DEADLINE_SECONDS, "bash", "-o", "pipefail", "-c"]);
        command.arg(OsStr::from_bytes(&script));
        command.current_dir(folder).stdin(Stdio::null()).env_clear();
        command.env("PATH", path).env("LANG", "C.UTF-8");
        command.env("HOME", self.path("home"));
        command.env("PACELINE_DATA_DIR", self.path("home/paceline"));
        command
    }
}

fn gnu_parallel() -> &'static Path {
    static FOUND: OnceLock<PathBuf> = OnceLock::new();
    FOUND.get_or_init(|| {
        let folders = env::var_os("PATH").unwrap_or_default();
        let mut programs = env::split_paths(&folders).map(|folder| folder.join("parallel"));
        let is_gnu = |program: &PathBuf| {
            let version = Command::new(program).arg("--version").output();
            version.is_ok_and(|version| version.stdout.starts_with(b"GNU parallel"))
        };
        let advice = "GNU parallel is missing. Install the packages parallel and libtext-csv-perl";
        programs.find(is_gnu).expect(advice)
    })
}
