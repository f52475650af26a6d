//! Finds the worker programs that a scheduler can hand out.

use std::{
    collections::BTreeMap,
    env::{self, consts},
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    path::{Path, PathBuf},
    sync::LazyLock,
    time::Duration,
};

/// Where a release keeps the workers of other platforms, seen from the folder of its programs.
const RELEASE_FOLDER: &str = "../share/paceline/workers";
/// The programs of one build are written within this time of each other.
const LONGEST_BUILD: Duration = Duration::from_secs(600);

/// It is looked up once, since the answer changes when an upgrade replaces the file.
static THIS_PROGRAM: LazyLock<Option<PathBuf>> = LazyLock::new(|| env::current_exe().ok());

pub struct Program {
    pub path: PathBuf,
    /// `worker`, or `paceline`, which is a worker as `paceline worker`.
    pub name: &'static str,
    /// Changes with the file, so that a machine can keep its copy until then.
    pub build_id: String,
}

/// By platform, such as `linux-x86_64`. A file in the operator's folder comes first, then one of the release,
/// and then the worker that was built with this scheduler.
pub fn find_programs(given_folder: Option<&Path>) -> BTreeMap<String, Program> {
    let mut programs = BTreeMap::new();
    if let Some(this_program) = THIS_PROGRAM.as_deref() {
        programs.extend(built_with(this_program).map(|program| (own_platform(), program)));
        programs.extend(programs_in(&this_program.with_file_name(RELEASE_FOLDER)));
    }
    programs.extend(given_folder.into_iter().flat_map(programs_in));
    programs
}

/// As `uname` names it, which is how the script asks.
fn own_platform() -> String {
    let system = match consts::OS {
        "macos" => "darwin",
        other => other,
    };
    format!("{system}-{}", consts::ARCH)
}

fn built_with(this_program: &Path) -> Option<Program> {
    let worker = this_program.with_file_name("worker");
    match this_program.file_name()?.to_str()? {
        // `cargo run` builds only this program, so a worker beside it may be missing or old.
        "paceline" if !is_of_same_build(&worker, this_program) => {
            Program::at(this_program.into(), "paceline")
        }
        "paceline-scheduler" => {
            let of_workers_crate = this_program.with_file_name("paceline-worker");
            Program::at(of_workers_crate, "worker").or_else(|| Program::at(worker, "worker"))
        }
        _ => Program::at(worker, "worker"),
    }
}

fn is_of_same_build(worker: &Path, this_program: &Path) -> bool {
    let written_at = |path: &Path| path.metadata().and_then(|it| it.modified()).ok();
    let times = written_at(worker).zip(written_at(this_program));
    times.is_some_and(|(worker, this_program)| worker + LONGEST_BUILD >= this_program)
}

/// The files that are named `worker-PLATFORM`.
fn programs_in(folder: &Path) -> Vec<(String, Program)> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let named_program = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().ok()?;
        let platform = name.strip_prefix("worker-").filter(|it| is_platform(it))?;
        Some((platform.to_owned(), Program::at(entry.path(), "worker")?))
    };
    entries.filter_map(named_program).collect()
}

/// The name goes into a script, so nothing else may pass.
fn is_platform(name: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
    name.contains('-') && name.chars().all(is_allowed)
}

impl Program {
    fn at(path: PathBuf, name: &'static str) -> Option<Self> {
        let file = path.metadata().ok().filter(|it| it.is_file())?;
        let mut hasher = DefaultHasher::new();
        (&path, file.len(), file.modified().ok()).hash(&mut hasher);
        Some(Self {
            path,
            name,
            build_id: format!("{}-{:016x}", env!("CARGO_PKG_VERSION"), hasher.finish()),
        })
    }
}
