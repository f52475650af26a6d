//! The environment of users' code: the worker's own less its secrets, then the job's.

use std::{
    collections::BTreeMap,
    env,
    ffi::{OsStr, OsString},
    os::unix::ffi::OsStrExt,
    path::{self, Path},
    sync::atomic::{AtomicBool, Ordering},
};

use paceline_protocol::{Chunk, Invalid};
use paceline_workload::WorkerSettings;

/// Variables to set, by name and value. If a name comes twice, the later value counts.
pub type Variables = Vec<(OsString, OsString)>;

/// The most that one argument or one variable may hold. Linux refuses any of 128 KiB.
pub const MAX_ARGUMENT_BYTES: usize = 100 << 10;

/// A `PACELINE_` variable with one of these in its name is a secret, or leads to one.
const SECRET_WORDS: [&str; 7] = [
    "TOKEN", "KEY", "SECRET", "PASSWORD", "DATABASE", "WEBHOOK", "CONFIG",
];

/// Numerical libraries start a thread for each of the machine's cores, unless these say otherwise.
const THREAD_VARIABLES: [&str; 3] = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"];

/// It is for the whole process, as the environment is.
static WITHHOLDS_DATABASE_PASSWORD: AtomicBool = AtomicBool::new(false);

/// Checks a job's `env`.
pub fn check(env: &BTreeMap<String, String>) -> Result<(), Invalid> {
    let refuse = |cause| Err(Invalid::field("env", cause));
    let mut bytes = 0;
    for (name, value) in env {
        bytes += name.len() + value.len() + 2;
        if bytes > MAX_ARGUMENT_BYTES {
            return refuse(format!(
                "holds more than {MAX_ARGUMENT_BYTES} bytes; send large values as files"
            ));
        }
        if name.is_empty() || name.contains(['=', '\0']) {
            // What follows an `=` was meant as the value, which may be a secret.
            let name = name.split_inclusive('=').next().unwrap_or_default();
            return refuse(format!("{name:?} cannot be the name of a variable"));
        }
        if value.contains('\0') {
            return refuse(format!(
                "the value of {name} has a NUL, which no variable can hold"
            ));
        }
    }
    Ok(())
}

/// What users' code inherits from this process.
pub fn inherited() -> Variables {
    let mut variables: Variables = env::vars_os()
        .filter(|(name, _)| !is_secret(name))
        .collect();
    if let Some((_, path)) = variables.iter_mut().find(|(name, _)| name == "PATH") {
        add_own_folder(path);
    }
    variables
}

/// The value that a program gets if it is started with these variables on top of the inherited ones.
pub fn value_of(name: &str, variables: &Variables) -> Option<OsString> {
    let inherited = inherited();
    let mut all = inherited.iter().chain(variables);
    let (_, value) = all.rfind(|(known, _)| known == name)?;
    Some(value.clone())
}

/// Keeps `PGPASSWORD` from users' code from now on. It is for a process in which a scheduler logs in with that.
pub fn withhold_database_password() {
    WITHHOLDS_DATABASE_PASSWORD.store(true, Ordering::Relaxed);
}

fn is_secret(name: &OsStr) -> bool {
    if name == "PGPASSWORD" {
        return WITHHOLDS_DATABASE_PASSWORD.load(Ordering::Relaxed);
    }
    let name = name.to_string_lossy();
    name.starts_with("PACELINE_") && SECRET_WORDS.iter().any(|word| name.contains(word))
}

/// What a job's code is told of its job and of the way to its XCom values. A variable that does not
/// apply is set, but empty.
pub(crate) fn of_job(chunk: &Chunk, settings: &WorkerSettings) -> Variables {
    let context = chunk.context.as_ref();
    let job_name = context.and_then(|context| context.job_name.as_ref());
    let job_name = job_name
        .map(|name| name.replace('\0', ""))
        .unwrap_or_default();
    let pipeline_id = context.and_then(|context| context.pipeline_id.as_ref());
    let pipeline_id = pipeline_id.map_or("", |id| id.as_str());
    let user = context.map_or("", |context| context.user.as_str());
    let token = context.map_or("", |context| context.xcom_token.as_str());
    let ca_cert = settings.ca_cert.as_ref();
    let ca_cert = ca_cert.and_then(|file| path::absolute(file).ok());
    vec![
        variable("PACELINE_JOB_ID", chunk.job_id.as_str()),
        variable("PACELINE_JOB_NAME", job_name),
        variable("PACELINE_PIPELINE_ID", pipeline_id),
        variable("PACELINE_JOB_USER", user),
        variable("PACELINE_WORKER_NAME", &settings.name),
        variable("PACELINE_URL", settings.scheduler_urls.join(",")),
        variable("PACELINE_CA_CERT", ca_cert.unwrap_or_default()),
        variable("PACELINE_TOKEN", token),
    ]
}

/// A job's `env`, with the variables that keep a chunk to its own cores and GPUs.
///
/// The job's `env` and the worker's environment may choose the number of threads. Neither can give
/// a job with `resources` another chunk's devices.
pub fn of_chunk(chunk: &Chunk, job_env: &BTreeMap<String, String>) -> Variables {
    let context = chunk.context.as_ref();
    let resources = context.and_then(|context| context.resources);
    let cpus = resources.map_or(1, |resources| resources.cpus);

    let mut variables = Variables::new();
    for name in THREAD_VARIABLES {
        if env::var_os(name).is_none() && !job_env.contains_key(name) {
            variables.push(variable(name, cpus.to_string()));
        }
    }
    for (name, value) in job_env {
        variables.push(variable(name, value));
    }
    if let Some(context) = context
        && context.resources.is_some()
    {
        variables.push(variable("CUDA_VISIBLE_DEVICES", context.gpus.join(",")));
    }
    variables
}

fn variable(name: &str, value: impl Into<OsString>) -> (OsString, OsString) {
    (name.into(), value.into())
}

/// Lets users' code call a `paceline` that is installed beside this program but not on the `PATH`.
fn add_own_folder(path: &mut OsString) {
    let Ok(program) = env::current_exe() else {
        return;
    };
    let Some(folder) = program.parent() else {
        return;
    };
    let has_paceline = |folder: &Path| folder.join("paceline").is_file();
    let can_be_listed = !folder.as_os_str().as_bytes().contains(&b':');
    if can_be_listed
        && has_paceline(folder)
        && !env::split_paths(path).any(|listed| has_paceline(&listed))
    {
        path.push(":");
        path.push(folder);
    }
}
