//! The flags of a complexity job, and its file of results.

use std::{
    fs::OpenOptions,
    path::{Path, PathBuf},
};

use anyhow::Context;
use paceline_protocol::{Count, JobStatus};
use serde::Serialize;
use serde_json::{Value, json};

#[derive(clap::Args, Serialize)]
pub struct Complexity {
    /// A URL, or a path on the scheduler's machine, which may be a folder inside a checkout
    repo: String,
    /// The branch, tag or commit whose history to measure, or a range such as main..HEAD [default: HEAD]
    #[arg(long)]
    rev: Option<String>,
    /// Measure only the commits from a date or a time on, or those of an age such as "30 days"
    #[arg(long, value_name = "WHEN")]
    since: Option<String>,
    /// Measure only this many of the latest commits
    #[arg(long, value_name = "N")]
    max_commits: Option<Count>,
    /// python, rust, go, javascript, typescript, java, c or cpp [default: all]
    #[arg(long = "language", value_name = "LANGUAGE", value_delimiter = ',')]
    languages: Vec<String>,
    /// Measure only the files that match
    #[arg(long, value_name = "GLOB")]
    include: Vec<String>,
    /// Leave out the files that match
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// List vendored, generated and minified files in the tables too
    #[arg(long)]
    show_vendored: bool,
    /// Fail if the commits add a function whose complexity is above this
    #[arg(long, value_name = "N")]
    fail_above: Option<Count>,
    /// With `run`, append the worker count, the average and the time to this CSV file
    #[arg(long, value_name = "FILE")]
    #[serde(skip)]
    pub results_file: Option<PathBuf>,
}

impl Complexity {
    pub fn fields(&self) -> anyhow::Result<Value> {
        let mut fields = json!(self);
        // A colon marks a URL or ssh's short form. A leading dash is left for the scheduler to refuse.
        let looks_like_a_path = !self.repo.contains(':') && !self.repo.starts_with('-');
        if looks_like_a_path || Path::new(&self.repo).exists() {
            fields["repo"] = std::path::absolute(&self.repo)?.to_string_lossy().into();
        }
        Ok(fields)
    }
}

/// Adds a row to the `--results-file`, after the headings if the file is new.
pub fn append_result(path: &Path, status: &JobStatus) -> anyhow::Result<()> {
    let append = || {
        let file = OpenOptions::new().append(true).create(true).open(path)?;
        let is_new = file.metadata()?.len() == 0;
        let mut rows = csv::Writer::from_writer(file);
        if is_new {
            rows.write_record(["workers", "average_complexity", "seconds"])?;
        }
        // A job that measured nothing has no average.
        let average = status.result["average_complexity"].as_number();
        rows.write_record([
            status.result["workers"].to_string(),
            average.map(ToString::to_string).unwrap_or_default(),
            format!("{:.3}", status.job.elapsed_seconds),
        ])?;
        anyhow::Ok(rows.flush()?)
    };
    append().with_context(|| format!("cannot append to {}", path.display()))
}
