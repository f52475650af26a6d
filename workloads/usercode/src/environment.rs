//! The environment of users' code: the worker's own less its secrets, then the job's.

use std::{collections::BTreeMap, env, ffi::OsString, os::unix::ffi::OsStrExt};

use paceline_protocol::{Chunk, Invalid};
use paceline_workload::WorkerSettings;

/// Variables to set, of which the last with a name counts.
pub type Variables = Vec<(OsString, OsString)>;

/// The most that one argument or one variable may hold. Linux refuses any of 128 KiB.
pub const MAX_ARGUMENT_BYTES: usize = 100 << 10;

/// A `PACELINE_` variable with one of these in its name is a secret, or leads to one.
const SECRET_WORDS: [&str; 7] = [
    "TOKEN", "KEY", "SECRET", "PASSWORD", "DATABASE", "WEBHOOK", "CONFIG",
];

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
        } else if name.is_empty() || name.contains(['=', '\0']) {
            return refuse(format!("{name:?} cannot be the name of a variable"));
        } else if value.contains('\0') {
            return refuse(format!(
                "the value of {name} has a NUL, which no variable can hold"
            ));
        }
    }
    Ok(())
}

/// What users' code inherits from this process.
pub fn inherited() -> Variables {
    let is_secret = |name: &OsString| {
        let name = name.to_string_lossy();
        name.starts_with("PACELINE_") && SECRET_WORDS.iter().any(|word| name.contains(word))
    };
    let mut variables: Variables = env::vars_os()
        .filter(|(name, _)| !is_secret(name))
        .collect();
    if let Some((_, path)) = variables.iter_mut().find(|(name, _)| name == "PATH") {
        add_command_line(path);
    }
    variables
}

/// What a job's code is told of its job and of the way to its XCom values. What does not apply is empty.
pub(crate) fn of_job(chunk: &Chunk, settings: &WorkerSettings) -> Variables {
    let context = chunk.context.as_ref();
    let pipeline_id = context.and_then(|context| context.pipeline_id.as_ref());
    let job_name = context.and_then(|context| context.job_name.as_ref());
    let ca_cert = settings
        .ca_cert
        .as_ref()
        .and_then(|path| std::path::absolute(path).ok());
    let variables: [(&str, Option<OsString>); _] = [
        ("PACELINE_JOB_ID", Some(chunk.job_id.as_str().into())),
        (
            "PACELINE_JOB_NAME",
            job_name.map(|name| name.replace('\0', "").into()),
        ),
        (
            "PACELINE_PIPELINE_ID",
            pipeline_id.map(|id| id.as_str().into()),
        ),
        (
            "PACELINE_JOB_USER",
            context.map(|context| context.user.as_str().into()),
        ),
        ("PACELINE_WORKER_NAME", Some(settings.name.as_str().into())),
        (
            "PACELINE_URL",
            Some(settings.scheduler_urls.join(",").into()),
        ),
        ("PACELINE_CA_CERT", ca_cert.map(Into::into)),
        (
            "PACELINE_TOKEN",
            context.map(|context| context.xcom_token.as_str().into()),
        ),
    ];
    variables
        .into_iter()
        .map(|(name, value)| (name.into(), value.unwrap_or_default()))
        .collect()
}

/// Lets users' code call a `paceline` that is installed beside this program but not on the `PATH`.
fn add_command_line(path: &mut OsString) {
    let Ok(program) = env::current_exe() else {
        return;
    };
    let Some(folder) = program.parent() else {
        return;
    };
    let has_it = |folder: &std::path::Path| folder.join("paceline").is_file();
    let can_be_listed = !folder.as_os_str().as_bytes().contains(&b':');
    if can_be_listed && has_it(folder) && !env::split_paths(path).any(|listed| has_it(&listed)) {
        path.push(":");
        path.push(folder);
    }
}
