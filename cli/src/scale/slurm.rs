//! Calls Slurm's programs.

use std::{
    env,
    process::{Command, Stdio},
};

use anyhow::{Context, bail};

/// The script's path comes last, since it may hold the separator.
const QUEUE_FORMAT: &str = "--format=%A|%T|%r|%o";

/// Variables with these starts would change what a program selects, or would hand the user's own token to a job.
const WITHHELD_VARIABLES: [&str; 6] = [
    "PACELINE_",
    "SQUEUE_",
    "SCANCEL_",
    "SBATCH_ARRAY_INX",
    "SBATCH_TIMELIMIT",
    "SBATCH_CLUSTERS",
];

#[derive(Clone, Debug, PartialEq)]
pub struct SlurmJob {
    pub id: u64,
    /// Slurm's word, such as `PENDING`.
    pub state: String,
    /// Why it waits, or why it ended.
    pub reason: String,
    pub script: String,
}

impl SlurmJob {
    pub fn is_queued(&self) -> bool {
        self.state == "PENDING"
    }

    /// Whether it asks for what its partition or its account never allows. Slurm keeps such a job queued.
    pub fn can_never_start(&self) -> bool {
        let reasons = [
            "AccountNotAllowed",
            "BadConstraints",
            "DependencyNeverSatisfied",
            "InvalidAccount",
            "InvalidQOS",
            "PartitionConfig",
            "PartitionTimeLimit",
            "QOSNotAllowed",
        ];
        // Limits such as QOSMaxWallDurationPerJobLimit apply to each job alone.
        self.is_queued() && (reasons.contains(&&*self.reason) || self.reason.contains("PerJob"))
    }

    /// A state that is not known here counts as alive, which errs towards submitting less.
    pub fn has_ended(&self) -> bool {
        self.has_failed()
            || matches!(
                &*self.state,
                "COMPLETED" | "CANCELLED" | "TIMEOUT" | "PREEMPTED"
            )
    }

    pub fn has_failed(&self) -> bool {
        let states = [
            "FAILED",
            "BOOT_FAIL",
            "NODE_FAIL",
            "OUT_OF_MEMORY",
            "DEADLINE",
        ];
        states.contains(&&*self.state)
    }
}

/// This user's jobs, with those that have ended in the last few minutes.
pub async fn own_jobs() -> anyhow::Result<Vec<SlurmJob>> {
    let user = format!("--user={}", rustix::process::getuid().as_raw());
    let printed = call(
        "squeue",
        &["--noheader", "--all", "--states=all", &user, QUEUE_FORMAT],
    )
    .await?;
    Ok(printed.lines().filter_map(parse_job).collect())
}

/// Gives the job's id. After an error the job may still have been submitted, if only the answer was lost.
pub async fn submit(script: &str, arguments: &[String]) -> anyhow::Result<u64> {
    let mut words = vec!["--parsable"];
    words.extend(arguments.iter().map(String::as_str));
    words.push(script);
    let printed = call("sbatch", &words).await?;
    // Some sites print a greeting first. After the id may come `;` and the cluster's name.
    let id = printed
        .lines()
        .rev()
        .find_map(|line| line.split(';').next()?.trim().parse().ok());
    id.with_context(|| format!("sbatch gave no job id: {printed:?}"))
}

/// A job that has started meanwhile is left to run.
pub async fn cancel_if_queued(id: u64) -> anyhow::Result<()> {
    call("scancel", &["--state=PENDING", &id.to_string()]).await?;
    Ok(())
}

pub async fn check_installed() -> anyhow::Result<()> {
    for program in ["sbatch", "squeue", "scancel"] {
        call(program, &["--version"]).await?;
    }
    Ok(())
}

/// Gives what the program prints. The error has Slurm's own message.
async fn call(program: &str, arguments: &[&str]) -> anyhow::Result<String> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::null());
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if text == "SBATCH_WAIT"
            || WITHHELD_VARIABLES
                .iter()
                .any(|start| text.starts_with(start))
        {
            command.env_remove(&name);
        }
    }
    let output = tokio::task::spawn_blocking(move || command.output()).await?;
    let output = output.with_context(|| format!("cannot run Slurm's {program}"))?;
    if !output.status.success() {
        let message = String::from_utf8_lossy(&output.stderr);
        match &message.lines().collect::<Vec<_>>()[..] {
            [] => bail!("{program} ended with {}", output.status),
            lines => bail!("{}", lines.join("; ")),
        }
    }
    Ok(String::from_utf8_lossy(&output.stdout).into())
}

/// `None` for a line that cannot be one of Paceline's jobs.
fn parse_job(line: &str) -> Option<SlurmJob> {
    let mut fields = line.splitn(4, '|');
    Some(SlurmJob {
        id: fields.next()?.parse().ok()?,
        state: fields.next()?.into(),
        reason: fields.next()?.into(),
        script: fields.next()?.trim_end().into(),
    })
}
