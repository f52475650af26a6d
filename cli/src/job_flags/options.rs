//! The flags that every job takes, whatever its task type.

use paceline_protocol::{Count, JobId, Priority, Time, UserName};
use serde::Serialize;
use serde_json::{Map, Value};

use super::{
    fields::{given_fields, parse_finite},
    resources::ResourceFlags,
};

/// What any job takes.
#[derive(Default, clap::Args, Serialize)]
#[command(next_help_heading = "Any job")]
pub struct Options {
    /// A name to know the job by
    #[arg(long, global = true)]
    pub name: Option<String>,
    /// Your own id for the job; the same id and flags again give the same job
    #[arg(long, global = true, value_name = "ID")]
    job_id: Option<JobId>,
    /// Create it as this user; only for the admin
    #[arg(long, global = true, value_name = "NAME")]
    user: Option<UserName>,
    /// 1 to 6, or very_low, low, normal, high, very_high, critical
    #[arg(long, global = true)]
    priority: Option<Priority>,
    /// How long a chunk should last [default: 2]
    #[arg(long, global = true, value_name = "SECONDS")]
    target_chunk_seconds: Option<f64>,
    /// Hold the job until this many able workers are present
    #[arg(long, global = true, value_name = "N")]
    pub min_workers: Option<Count>,
    /// How often a failed item runs again [default: 3]
    #[arg(long, global = true, value_name = "N")]
    max_retries: Option<Count>,
    /// How long one item of your own code may run
    #[arg(long, global = true, value_name = "SECONDS")]
    timeout_seconds: Option<f64>,
    /// Fail the job when it could run, but has finished no item for this long
    #[arg(long, global = true, value_name = "SECONDS")]
    stall_timeout_seconds: Option<f64>,
    /// Jobs that must finish first
    #[arg(long, global = true, value_name = "ID", value_delimiter = ',')]
    depends_on: Vec<JobId>,
    /// Wait until this time, such as 2027-01-31T09:00:00Z
    #[arg(long, global = true, value_name = "TIME")]
    execute_after: Option<Time>,
    /// Run only on workers with this label
    #[arg(
        long = "label",
        global = true,
        value_name = "LABEL",
        value_delimiter = ','
    )]
    pub labels: Vec<String>,
    /// The most chunks that run at once, over the whole fleet
    #[arg(short = 'j', long, global = true, value_name = "N")]
    max_running: Option<Count>,
    /// The most items of your own code that start in a second, over the whole fleet
    #[arg(long, global = true, value_name = "RATE", value_parser = parse_finite)]
    max_starts_per_second: Option<f64>,
    #[command(flatten)]
    #[serde(skip)]
    pub resources: ResourceFlags,
}

impl Options {
    /// The job's fields for the flags that were given.
    pub fn fields(&self) -> anyhow::Result<Map<String, Value>> {
        let mut fields = given_fields(self);
        let resources = self.resources.field()?;
        if !resources.is_null() {
            fields.insert("resources".into(), resources);
        }
        Ok(fields)
    }
}
