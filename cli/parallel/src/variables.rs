//! Chooses the variables and exported functions that go to the workers of a fleet.

use std::{
    collections::BTreeMap,
    env,
    ffi::{OsStr, OsString},
    fs,
    os::unix::ffi::OsStrExt,
};

use anyhow::Context;
use paceline_usercode::plain_lines::function_name;

use crate::{
    bytes::Bytes,
    messages::{say, text},
    options::home_folder,
};

/// A worker has its own values for these, so they go to it only if `--env` names them.
const MACHINE_SPECIFIC: &str = "_ CUDA_VISIBLE_DEVICES HOME HOSTNAME LD_LIBRARY_PATH LOGNAME OLDPWD \
    PATH PWD SHELL SHLVL TMPDIR USER";

const IGNORED_NAMES_FILE: &str = "ignored_vars";

pub type Variables = BTreeMap<OsString, OsString>;

/// What a run's commands may need.
#[derive(Default)]
pub struct Needs<'a> {
    /// The shell code that is known before the input is read.
    pub code: &'a [u8],
    /// Whether the input has more code, which may call any function.
    pub has_unknown_code: bool,
    /// What `--env` names.
    pub named: &'a [Bytes],
    /// The names that `--env _` leaves out, one on each line.
    pub ignored: &'a [u8],
}

/// `--record-env`: saves the names that `--env _` is to leave out.
pub fn record_names() -> anyhow::Result<()> {
    let lines = env::vars_os().flat_map(|(name, _)| [name.as_bytes(), b"\n"].concat());
    let path = home_folder().join(IGNORED_NAMES_FILE);
    let saved =
        fs::create_dir_all(home_folder()).and_then(|()| fs::write(&path, lines.collect::<Bytes>()));
    saved.with_context(|| format!("cannot write {}", path.display()))
}

pub fn recorded_names() -> Bytes {
    fs::read(home_folder().join(IGNORED_NAMES_FILE)).unwrap_or_default()
}

pub fn choose(exported: &Variables, needs: &Needs<'_>) -> Variables {
    let mut chosen = Variables::new();
    let mut code = needs.code.to_vec();
    loop {
        let is_new = |name: &OsString| !chosen.contains_key(name) && is_needed(name, &code, needs);
        let new: Vec<_> = exported.iter().filter(|(name, _)| is_new(name)).collect();
        if new.is_empty() {
            return chosen;
        }
        for (name, value) in new {
            // A function may use further functions and variables.
            if function_name(name).is_some() {
                code.push(b'\n');
                code.extend_from_slice(value.as_bytes());
            }
            chosen.insert(name.clone(), value.clone());
        }
    }
}

/// Tells the user of each name in `--env` that does not go to the workers.
pub fn warn_of_missing(named: &[Bytes], chosen: &Variables) {
    for name in named.iter().filter(|name| *name != b"_") {
        if !chosen.keys().any(|variable| has_name(variable, name)) {
            let is_own = name.starts_with(b"PACELINE_");
            let why = if is_own {
                "is Paceline's own"
            } else {
                "is not exported"
            };
            say(format!(
                "--env {} has no effect, because it {why}",
                text(name)
            ));
        }
    }
}

fn has_name(variable: &OsStr, name: &[u8]) -> bool {
    variable.as_bytes() == name || function_name(variable) == Some(name)
}

fn is_needed(variable: &OsStr, code: &[u8], needs: &Needs<'_>) -> bool {
    let name = variable.as_bytes();
    // These hold the user's token, and would change what a worker's own commands connect to.
    if name.starts_with(b"PACELINE_") {
        return false;
    }
    if needs
        .named
        .iter()
        .any(|named| named != b"_" && has_name(variable, named))
    {
        return true;
    }
    if name.starts_with(b"PARALLEL_")
        || MACHINE_SPECIFIC
            .split(' ')
            .any(|own| own.as_bytes() == name)
    {
        return false;
    }
    let mut ignored = needs.ignored.split(|byte| *byte == b'\n');
    if needs.named.iter().any(|named| named == b"_")
        && !ignored.any(|line| has_name(variable, line))
    {
        return true;
    }
    match function_name(variable) {
        Some(function) => needs.has_unknown_code || calls(code, function),
        None => expands(code, name),
    }
}

fn is_in_name(byte: &u8) -> bool {
    byte.is_ascii_alphanumeric() || *byte == b'_'
}

/// What comes before each place where the code has this name as a whole word.
fn before_each<'a>(code: &'a [u8], name: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
    let starts = memchr::memmem::find_iter(code, name);
    let whole = starts.filter(|start| !code.get(start + name.len()).is_some_and(is_in_name));
    let before = whole.map(|start| &code[..start]);
    before.filter(|before| !before.last().is_some_and(is_in_name))
}

fn calls(code: &[u8], function: &[u8]) -> bool {
    before_each(code, function).next().is_some()
}

fn expands(code: &[u8], variable: &[u8]) -> bool {
    let openings = ["$", "${", "${#", "${!"];
    let is_expansion = |before: &[u8]| {
        openings
            .iter()
            .any(|opening| before.ends_with(opening.as_bytes()))
    };
    before_each(code, variable).any(is_expansion)
}
