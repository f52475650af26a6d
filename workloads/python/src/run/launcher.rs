//! The command that starts an interpreter, and the check that it works.

use std::{
    env,
    ffi::OsString,
    path::{Path, PathBuf},
    process::Command,
};

use paceline_protocol::{ChunkError, python_version_capability};
use paceline_usercode::environment::{self, Variables};
use paceline_workload::WorkerSettings;

use super::{
    messages::{PROTOCOL, SetUp},
    package::Package,
    pythons::{self, Python},
};

/// What an interpreter runs. Its arguments are the package's folder and the [`SetUp`].
///
/// The folder goes on `sys.path` and not in `PYTHONPATH`, which the function's own programs would
/// inherit. It goes there twice, since `main` takes the first entry for the working folder's, and
/// drops it.
const START: &str = "import sys; \
    sys.path[:] = [sys.argv.pop(1)] * 2 + [entry for entry in sys.path if entry]; \
    from paceline._interpreter import main; main()";

/// Knows how to start each of the worker's Pythons.
pub struct Launcher {
    pythons: Vec<Python>,
    package: Package,
    /// The [`SetUp`], as JSON.
    set_up: String,
}

/// How to start one interpreter.
pub struct Launch {
    /// The program and its arguments.
    pub command: Vec<OsString>,
    pub variables: Variables,
}

impl Launcher {
    /// Tries each Python, so that a worker with one that cannot serve it does not start.
    pub fn new(settings: &WorkerSettings) -> Result<Self, String> {
        let working_folder = env::current_dir().unwrap_or_default();
        let set_up = SetUp {
            protocol: PROTOCOL,
            on_success: &settings.on_success,
            on_failure: &settings.on_failure,
            folder: &working_folder.to_string_lossy(),
            wants_times: true,
        };
        let launcher = Self {
            pythons: pythons::probe_all(&settings.pythons)?,
            package: Package::new(settings)?,
            set_up: serde_json::to_string(&set_up).expect("plain data"),
        };
        // A worker without a usable cache can still run other task types. It declines each Python
        // job with the cause.
        if let Ok(package) = launcher.package.unpack() {
            for python in &launcher.pythons {
                launcher.check(python, package)?;
            }
        }
        Ok(launcher)
    }

    /// One for each Python's version.
    pub fn capabilities(&self) -> impl Iterator<Item = String> {
        let pythons = self.pythons.iter();
        pythons.map(|python| python_version_capability(&python.version))
    }

    /// How to start a Python of this version, with these variables and those of its environment.
    pub fn launch(&self, version: &str, variables: &Variables) -> Result<Launch, Box<ChunkError>> {
        let python = self.python(version)?;
        let package = self.package.unpack().map_err(|error| {
            ChunkError::worker(format!(
                "cannot put the paceline package in the cache folder: {error}"
            ))
        })?;
        let mut variables = variables.clone();
        let facts = &python.facts;
        if facts.is_virtual {
            variables.push(("VIRTUAL_ENV".into(), facts.prefix.clone().into()));
        }
        if facts.is_virtual || facts.is_conda {
            put_first_on_path(facts.prefix.join("bin"), &mut variables);
        }
        Ok(Launch {
            command: self.command(&python.program, package),
            variables,
        })
    }

    /// Only a job that an older scheduler has stored can come to a worker without its version.
    fn python(&self, version: &str) -> Result<&Python, Box<ChunkError>> {
        if let Some(python) = self.pythons.iter().find(|it| it.version == version) {
            return Ok(python);
        }
        let versions: Vec<_> = self.pythons.iter().map(|it| it.version.as_str()).collect();
        let message = format!(
            "the function was pickled by Python {version}, and this worker has Python {}; \
             give the worker --python with the same version",
            versions.join(" and ")
        );
        Err(ChunkError::suspecting_worker(message).into())
    }

    fn command(&self, program: &Path, package: &Path) -> Vec<OsString> {
        vec![
            program.into(),
            "-u".into(),
            "-c".into(),
            START.into(),
            package.into(),
            self.set_up.clone().into(),
        ]
    }

    /// With the argument `check`, an interpreter compares the protocol, imports the hooks, and exits.
    fn check(&self, python: &Python, package: &Path) -> Result<(), String> {
        let command = self.command(&python.program, package);
        let checked =
            pythons::output_of(Command::new(&command[0]).args(&command[1..]).arg("check"));
        match checked {
            Ok(_) => Ok(()),
            Err(cause) => Err(format!("--python {}: {cause}", python.program.display())),
        }
    }
}

/// Sets `PATH` to this folder, and then what the job's `env` or else the worker has there.
fn put_first_on_path(folder: PathBuf, variables: &mut Variables) {
    let mut path = folder.into_os_string();
    if let Some(rest) = environment::value_of("PATH", variables).filter(|rest| !rest.is_empty()) {
        path.push(":");
        path.push(rest);
    }
    variables.push(("PATH".into(), path));
}
