//! Chooses the Python and the environment for a job, and checks that each Python works.

use std::{env, ffi::OsString, path::Path, process::Command};

use paceline_protocol::{ChunkError, python_version_capability};
use paceline_usercode::environment::{self, Variables};
use paceline_workload::{ChunkRun, WorkerSettings};

use super::{
    environments::{Environment, Environments, key_of},
    launch::{Launch, activate, command},
    messages::{PROTOCOL, SetUp},
    package::Package,
    pythons::{self, Python},
};
use crate::wire::Recipe;

// The modules of the package that have a `main` for the worker to call.
const INTERPRETER: &str = "paceline._interpreter";
const INTERPRETER_IN_ENVIRONMENT: &str = "paceline._environment.start";
const INSTALLER: &str = "paceline._environment.install";

/// Knows how to start each of the worker's Pythons.
pub struct Launcher {
    pythons: Vec<Python>,
    package: Package,
    environments: Environments,
    /// The [`SetUp`], as JSON.
    set_up: String,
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
            environments: Environments::new(settings),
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

    /// How to start an interpreter for a chunk that has these variables. If the job's environment
    /// is not in the cache, this builds it. Keep the environment for as long as the process runs.
    pub fn launch(
        &self,
        run: &ChunkRun,
        recipe: &Recipe,
        variables: &Variables,
    ) -> Result<(Launch, Option<Environment>), Box<ChunkError>> {
        let python = self.python(&recipe.python_version)?;
        let package = self.package.unpack().map_err(|error| {
            ChunkError::worker(format!(
                "cannot put the paceline package in the cache folder: {error}"
            ))
        })?;
        if recipe.requirements.is_empty() {
            let mut launch = Launch::of(python, package, INTERPRETER, variables);
            launch.command.push(self.set_up.clone().into());
            return Ok((launch, None));
        }

        let installer = Launch::of(python, package, INSTALLER, variables);
        let user = run.chunk.context.as_ref().map(|context| &context.user);
        let all_variables = [environment::inherited(), variables.clone()].concat();
        let key = key_of(user, &python.facts, &recipe.requirements, &all_variables);
        let environment = self
            .environments
            .get(&key, &recipe.requirements, &installer, run)?;

        let mut command = command(&environment.program(), package, INTERPRETER_IN_ENVIRONMENT);
        let base_path = serde_json::to_string(&python.facts.import_path).expect("plain data");
        command.extend([base_path.into(), self.set_up.clone().into()]);
        let mut variables = variables.clone();
        if env::var_os("PYTHONPATH").is_some() && !recipe.env.contains_key("PYTHONPATH") {
            // The worker's own folders would come before the job's requirements.
            variables.push(("PYTHONPATH".into(), OsString::new()));
        }
        activate(&environment.prefix(), &mut variables);
        Ok((Launch { command, variables }, Some(environment)))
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

    /// With the argument `check`, an interpreter compares the protocol, imports the hooks, and exits.
    fn check(&self, python: &Python, package: &Path) -> Result<(), String> {
        let arguments = command(&python.program, package, INTERPRETER);
        let mut check = Command::new(&arguments[0]);
        check.args(&arguments[1..]).args([&self.set_up, "check"]);
        match pythons::output_of(&mut check) {
            Ok(_) => Ok(()),
            Err(cause) => Err(format!("--python {}: {cause}", python.program.display())),
        }
    }
}
