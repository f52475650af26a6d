//! The scheduler's flags.

use std::{
    net::{SocketAddr, ToSocketAddrs},
    path::PathBuf,
    time::Duration,
};

use paceline_protocol::{ChunkId, Count, parse_seconds};

use crate::blobs::BlobLocation;

#[derive(Clone, clap::Args)]
#[group(id = "scheduler_settings")]
pub struct Settings {
    /// The address to serve on; 0.0.0.0:8443 lets other machines in
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8443", value_parser = parse_address)]
    pub listen: SocketAddr,
    /// Where tokens, certificates and the database are kept [default: the user's data folder]
    #[arg(long, value_name = "DIR")]
    pub data_dir: Option<PathBuf>,
    /// Another name or address for the certificate; the first is the one to print
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    pub hostname: Vec<String>,
    /// Your own certificate chain, for browsers and curl; it is read again when it changes
    #[arg(long, value_name = "PEM", requires = "key")]
    pub cert: Option<PathBuf>,
    /// The private key of --cert
    #[arg(long, value_name = "PEM", requires = "cert")]
    pub key: Option<PathBuf>,
    /// More workers for joining machines to fetch, named as in worker-linux-aarch64
    #[arg(long, value_name = "DIR", value_parser = parse_folder)]
    pub worker_programs: Option<PathBuf>,
    /// How long a worker may be silent before its chunks go to others
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = parse_period)]
    pub lease_seconds: Duration,
    /// Keep all state in PostgreSQL, which several schedulers can share
    #[arg(long, value_name = "postgres://...")]
    pub database: Option<String>,
    /// Keep uploads and large outputs in this folder or S3 bucket; later starts remember it [default: the data folder, or PostgreSQL]
    #[arg(long, value_name = "DIR|s3://BUCKET/PREFIX")]
    pub blob_store: Option<BlobLocation>,
    /// Let every user name repositories under DIR
    #[arg(long, value_name = "DIR")]
    pub repo_root: Vec<PathBuf>,
    /// Delete a job and its output this long after it ends [default: 30 days]
    #[arg(long, value_name = "SECONDS", default_value = "2592000", hide_default_value = true, value_parser = parse_seconds)]
    pub retention_seconds: Duration,
    /// Lift a waiting job by one priority level for each time that this passes
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = parse_period)]
    pub aging_seconds: Duration,
    /// A running job that finishes no item for this long says so, and raises an alert
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = parse_seconds)]
    pub stall_seconds: Duration,
    /// Fail a job that could run, but has finished no item for this long, unless it sets its own [default: off]
    #[arg(long, value_name = "SECONDS", default_value = "0", hide_default_value = true, value_parser = parse_seconds)]
    pub stall_timeout_seconds: Duration,
    /// POST each alert to this URL, as JSON
    #[arg(long, value_name = "URL")]
    pub webhook: Option<reqwest::Url>,
    /// Raise an alert when work has had no able worker for this long
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = parse_seconds)]
    pub alert_no_worker_seconds: Duration,
    /// Raise an alert when more jobs than this are queued
    #[arg(long, value_name = "JOBS", default_value = "10000", value_parser = parse_count)]
    pub alert_backlog_jobs: u64,
    /// Close further connections at once
    #[arg(long, value_name = "N", default_value = "20000", value_parser = parse_count)]
    pub max_connections: u64,
    /// Answer 429 to a user who asks more often; workers are not counted
    #[arg(long, value_name = "N", default_value = "10000", value_parser = parse_count)]
    pub max_requests_per_second: u64,
    /// The largest file that may be uploaded [default: 64 GiB]
    #[arg(long, value_name = "BYTES", default_value = "68719476736", hide_default_value = true, value_parser = parse_count)]
    pub max_upload_bytes: u64,
    /// The memory that request bodies share; further ones wait, or get 429 [default: half of the memory, up to 1 GiB]
    #[arg(long, value_name = "BYTES", value_parser = parse_count)]
    pub body_memory_bytes: Option<u64>,
    /// How long a client may stall in a handshake, its headers or its body
    #[arg(long, value_name = "SECONDS", default_value = "30", value_parser = parse_period)]
    pub client_timeout_seconds: Duration,
    /// Whether the data folder is deleted when this process ends, so that nothing in it need survive a crash.
    /// No flag sets this.
    #[arg(skip)]
    pub is_temporary: bool,
}

impl Settings {
    /// The settings for the engine of a new term.
    pub(crate) fn for_engine(&self) -> paceline_engine::Settings {
        paceline_engine::Settings {
            term: rand::random_range(1..=ChunkId::MAX_TERM),
            lease_seconds: self.lease_seconds.as_secs_f64(),
            aging_seconds: self.aging_seconds.as_secs_f64(),
            stall_seconds: self.stall_seconds.as_secs_f64(),
            stall_timeout_seconds: self.stall_timeout_seconds.as_secs_f64(),
        }
    }
}

impl Default for Settings {
    /// As if no flag were given.
    fn default() -> Self {
        use clap::{Args, FromArgMatches};
        let matches =
            Self::augment_args(clap::Command::new("scheduler")).get_matches_from(["scheduler"]);
        Self::from_arg_matches(&matches).expect("every flag is optional")
    }
}

/// Of the addresses that a name has, an IPv4 one is preferred.
fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let addresses = text.to_socket_addrs().into_iter().flatten();
    let preferred = addresses.min_by_key(SocketAddr::is_ipv6);
    preferred
        .ok_or_else(|| "give an address and a port, such as 127.0.0.1:8443 or 0.0.0.0:8443".into())
}

fn parse_folder(text: &str) -> Result<PathBuf, String> {
    match std::fs::read_dir(text) {
        Ok(_) => Ok(text.into()),
        Err(error) => Err(error.to_string()),
    }
}

/// Reads a time after which something repeats or expires, and which therefore cannot be close to zero.
fn parse_period(text: &str) -> Result<Duration, String> {
    let period = parse_seconds(text)?;
    if period.as_secs_f64() < 0.1 {
        return Err("give at least 0.1".into());
    }
    Ok(period)
}

fn parse_count(text: &str) -> Result<u64, String> {
    let Count(count) = text.parse()?;
    if count == 0 {
        return Err("give at least 1".into());
    }
    Ok(count)
}
