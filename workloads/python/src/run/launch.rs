//! The command and the variables with which a Python runs one of the package's modules.

use std::{ffi::OsString, path::Path};

use paceline_usercode::environment::{self, Variables};

use super::pythons::Python;

/// Takes the package's folder off the arguments, and makes it the first to import from.
///
/// `PYTHONPATH` would do that too, but the function's own programs would inherit it. The folder is
/// listed twice, since `main` takes the first entry for the working folder's, and drops it.
const FIND_PACKAGE: &str =
    "import sys; sys.path[:] = [sys.argv.pop(1)] * 2 + [entry for entry in sys.path if entry]";

/// How to start a Python.
pub struct Launch {
    /// The program and its arguments.
    pub command: Vec<OsString>,
    pub variables: Variables,
}

impl Launch {
    /// Runs a module of the package with one of the worker's own Pythons.
    pub fn of(python: &Python, package: &Path, module: &str, variables: &Variables) -> Self {
        let mut variables = variables.clone();
        let facts = &python.facts;
        if facts.is_virtual {
            activate(&facts.prefix, &mut variables);
        } else if facts.is_conda {
            put_first_on_path(&facts.prefix.join("bin"), &mut variables);
        }
        Self {
            command: command(&python.program, package, module),
            variables,
        }
    }
}

pub fn command(program: &Path, package: &Path, module: &str) -> Vec<OsString> {
    let code = format!("{FIND_PACKAGE}; from {module} import main; main()");
    vec![
        program.into(),
        "-u".into(),
        "-c".into(),
        code.into(),
        package.into(),
    ]
}

/// Does what a virtual environment's `activate` script does.
pub fn activate(prefix: &Path, variables: &mut Variables) {
    variables.push(("VIRTUAL_ENV".into(), prefix.into()));
    put_first_on_path(&prefix.join("bin"), variables);
}

/// Sets `PATH` to this folder, and then what the job's `env` or else the worker has there.
fn put_first_on_path(folder: &Path, variables: &mut Variables) {
    let mut path = OsString::from(folder);
    if let Some(rest) = environment::value_of("PATH", variables).filter(|rest| !rest.is_empty()) {
        path.push(":");
        path.push(rest);
    }
    variables.push(("PATH".into(), path));
}
