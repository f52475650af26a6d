//! A job, as flags describe it.

mod command;
mod complexity;
pub mod files;
mod walk;

pub use complexity::append_result;
use paceline_client::Client;
use paceline_protocol::{Count, JobId, Priority, Time};
use serde::Serialize;
use serde_json::{Value, json};

#[derive(clap::Subcommand)]
#[command(subcommand_value_name = "TYPE", subcommand_help_heading = "Task types")]
pub enum Task {
    /// Estimate pi from random points
    #[command(after_help = "Example:\n  paceline run --local pi --points 1e11 --seed 1")]
    Pi(Pi),
    /// Render the Mandelbrot set as a PNG
    #[command(
        after_help = "Example:\n  paceline run --local mandelbrot --width 4096 --height 4096 -o m.png"
    )]
    Mandelbrot(Mandelbrot),
    /// Measure the cyclomatic complexity of every commit of a git repository
    #[command(
        after_help = "Example:\n  paceline run --local complexity . --language python -o commits.csv"
    )]
    Complexity(complexity::Complexity),
    /// Audit a file tree: what is there, whose it is and how old
    #[command(after_help = "Example:\n  paceline run --local walk /usr -o report.xlsx")]
    Walk(Box<walk::Walk>),
    /// Run a program over a range or a list
    #[command(after_help = command::HELP)]
    Command(Box<command::Command>),
}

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
}

#[derive(clap::Args, Serialize)]
pub struct Pi {
    /// How many points to draw, up to 1e15
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    points: Count,
    /// The same seed and points always give the same estimate [default: random]
    #[arg(long, value_name = "N")]
    seed: Option<Count>,
}

#[derive(clap::Args, Serialize)]
#[command(allow_negative_numbers = true)]
pub struct Mandelbrot {
    /// In pixels [default: 1024]
    #[arg(long, value_name = "N")]
    width: Option<Count>,
    /// In pixels [default: 1024]
    #[arg(long, value_name = "N")]
    height: Option<Count>,
    /// Sets both the width and the height
    #[arg(long, value_name = "N")]
    resolution: Option<Count>,
    /// The steps after which a point counts as in the set [default: 300]
    #[arg(long, value_name = "N")]
    max_iterations: Option<Count>,
    /// The left edge [default: -2]
    #[arg(long, value_name = "X", value_parser = finite)]
    x_min: Option<f64>,
    /// The right edge [default: 1]
    #[arg(long, value_name = "X", value_parser = finite)]
    x_max: Option<f64>,
    /// The bottom edge [default: -1.5]
    #[arg(long, value_name = "Y", value_parser = finite)]
    y_min: Option<f64>,
    /// The top edge [default: 1.5]
    #[arg(long, value_name = "Y", value_parser = finite)]
    y_max: Option<f64>,
}

impl Task {
    /// The body for `create_job`. Files that it names are uploaded first.
    pub async fn body(&self, options: &Options, client: &Client) -> anyhow::Result<Value> {
        let (task_type, fields) = match self {
            Self::Pi(pi) => ("pi", json!(pi)),
            Self::Mandelbrot(mandelbrot) => ("mandelbrot", json!(mandelbrot)),
            Self::Complexity(complexity) => ("complexity", complexity.fields()?),
            Self::Walk(walk) => ("walk", walk.fields()?),
            Self::Command(command) => ("command", command.fields(client).await?),
        };
        let mut body = json!({"task_type": task_type});
        merge(&mut body, fields);
        options.apply(&mut body);
        Ok(body)
    }
}

impl Options {
    pub fn apply(&self, body: &mut Value) {
        merge(body, json!(self));
    }
}

/// Adds the fields that have been given. A flag that was left out is null, false or an empty list.
pub fn merge(body: &mut Value, fields: Value) {
    if let (Value::Object(body), Value::Object(fields)) = (body, fields) {
        let is_given =
            |value: &Value| ![Value::Null, false.into(), json!([]), json!({})].contains(value);
        body.extend(fields.into_iter().filter(|(_, value)| is_given(value)));
    }
}

/// JSON has no other numbers.
fn finite(text: &str) -> Result<f64, &'static str> {
    text.parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or("give a number")
}
