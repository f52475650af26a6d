//! The script that one allocation runs.

use std::time::Duration;

use paceline_program::{shell_join, shell_quote};

const SET_UP: &str = r#"# The default cache is in the home folder, which on a cluster is slow and shared.
# Another user of the node may have taken this one's name first.
cache=${TMPDIR:-/tmp}/paceline-$(id -u)
(umask 077 && mkdir -p "$cache") && [ -O "$cache" ] && [ ! -L "$cache" ] || cache=$(mktemp -d)
export PACELINE_CACHE_DIR="$cache" PACELINE_NAME="$SLURMD_NODENAME-$SLURM_JOB_ID"
"#;

pub struct BatchScript {
    /// `None` if the user's arguments for `sbatch` set it.
    pub time_limit: Option<Duration>,
    pub cpus: Option<u32>,
    pub memory_bytes: Option<u64>,
    /// The worker's program and its flags.
    pub command: Vec<String>,
}

impl BatchScript {
    /// Arguments of `sbatch` override what the `#SBATCH` lines say.
    pub fn text(&self, log_file: &str, status_file: &str) -> String {
        // In a file's name, sbatch gives `%` a meaning.
        let log_file = log_file.replace('%', "%%");
        let mut directives = vec![
            "--job-name=paceline-worker".into(),
            "--nodes=1".into(),
            "--ntasks=1".into(),
            "--no-requeue".into(),
            format!("--output=\"{log_file}\""),
        ];
        if let Some(limit) = self.time_limit {
            let minutes = limit.as_secs() / 60;
            directives.push(format!("--time={}:{:02}:00", minutes / 60, minutes % 60));
        }
        if let Some(cpus) = self.cpus {
            directives.push(format!("--cpus-per-task={cpus}"));
        }
        if let Some(bytes) = self.memory_bytes {
            directives.push(format!("--mem={}M", bytes.div_ceil(1 << 20)));
        }
        format!(
            "#!/bin/sh\n\
             #SBATCH {}\n\n\
             {SET_UP}\
             exec {} --status-file={}\n",
            directives.join("\n#SBATCH "),
            shell_join(&self.command),
            shell_quote(status_file)
        )
    }
}
