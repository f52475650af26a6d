//! The Pythons that a worker was given with `--python`, and what it finds out about each.

use std::{
    path::{self, Path, PathBuf},
    process::{Command, Stdio},
};

use serde::Deserialize;

const OLDEST_VERSION: (u32, u32) = (3, 10);

/// Prints the [`Facts`] on a line of their own. Any Python can run it, so that an old one is
/// refused by its version and not by a syntax error.
const PROBE: &str = "
import json, os, sys
print('')
print(json.dumps({
    'version': sys.version_info[:2],
    'build': sys.version,
    'executable': sys.executable,
    'import_path': [entry for entry in sys.path if entry],
    'prefix': sys.prefix,
    'is_virtual': sys.prefix != getattr(sys, 'base_prefix', sys.prefix),
    'is_conda': os.path.isdir(os.path.join(sys.prefix, 'conda-meta')),
}))
";

pub struct Python {
    /// What starts it. This may be a script around the real executable.
    pub program: PathBuf,
    /// Such as `3.12`.
    pub version: String,
    pub facts: Facts,
}

/// What a Python says of itself.
#[derive(Deserialize)]
pub struct Facts {
    version: (u32, u32),
    /// Its whole version, with when and how it was compiled.
    pub build: String,
    pub executable: PathBuf,
    /// Its `sys.path`.
    pub import_path: Vec<String>,
    /// The folder that it, or its virtual environment, is installed in.
    pub prefix: PathBuf,
    pub is_virtual: bool,
    pub is_conda: bool,
}

/// Runs each program once. A job names only a version, so no two may have the same.
pub fn probe_all(programs: &[PathBuf]) -> Result<Vec<Python>, String> {
    let mut pythons: Vec<Python> = Vec::new();
    for program in programs {
        let refuse = |cause| format!("--python {}: {cause}", program.display());
        let python = probe(program).map_err(refuse)?;
        if let Some(twin) = pythons.iter().find(|it| it.version == python.version) {
            return Err(refuse(format!(
                "it is Python {}, and so is {}; give only one of each version",
                python.version,
                twin.program.display()
            )));
        }
        pythons.push(python);
    }
    Ok(pythons)
}

fn probe(program: &Path) -> Result<Python, String> {
    // A virtual environment is known by the path of its link, so that is not followed.
    let program = if program.components().count() > 1 {
        path::absolute(program).map_err(|error| error.to_string())?
    } else {
        program.into()
    };
    let printed = output_of(Command::new(&program).args(["-c", PROBE]))?;
    let mut lines = printed.lines().rev();
    let Some(facts) = lines.find_map(|line| serde_json::from_str::<Facts>(line).ok()) else {
        return Err("it does not answer as a Python does".into());
    };
    let version = version_text(facts.version);
    if facts.version < OLDEST_VERSION {
        let oldest = version_text(OLDEST_VERSION);
        return Err(format!(
            "it is Python {version}, and Paceline needs {oldest} or newer"
        ));
    }
    Ok(Python {
        program,
        version,
        facts,
    })
}

fn version_text((major, minor): (u32, u32)) -> String {
    format!("{major}.{minor}")
}

/// Runs a Python to its end. It gives what that printed, or the last line of its complaint.
pub fn output_of(command: &mut Command) -> Result<String, String> {
    let output = command.current_dir("/").stdin(Stdio::null()).output();
    let output = output.map_err(|error| error.to_string())?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into());
    }
    match String::from_utf8_lossy(&output.stderr).lines().last() {
        Some(last_line) => Err(last_line.into()),
        None => Err(format!("it ended with {}", output.status)),
    }
}
