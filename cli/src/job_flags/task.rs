//! The task types, as subcommands of `run`, `submit` and `schedule`.

use paceline_client::Client;
use serde_json::{Value, json};

use super::{command, complexity, fields::merge, mandelbrot, options::Options, pi, walk};

#[derive(clap::Subcommand)]
#[command(subcommand_value_name = "TYPE", subcommand_help_heading = "Task types")]
pub enum Task {
    /// Estimate pi from random points
    #[command(after_help = "Example:\n  paceline run --local pi --points 1e11 --seed 1")]
    Pi(pi::Pi),
    /// Render the Mandelbrot set as a PNG
    #[command(
        after_help = "Example:\n  paceline run --local mandelbrot --width 4096 --height 4096 -o m.png"
    )]
    Mandelbrot(mandelbrot::Mandelbrot),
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

impl Task {
    /// The body for `create_job`. Files that it names are uploaded first.
    pub async fn body(&self, options: &Options, client: &Client) -> anyhow::Result<Value> {
        let options = options.fields()?;
        let (task_type, fields) = match self {
            Self::Pi(pi) => ("pi", json!(pi)),
            Self::Mandelbrot(mandelbrot) => ("mandelbrot", json!(mandelbrot)),
            Self::Complexity(complexity) => ("complexity", complexity.fields()?),
            Self::Walk(walk) => ("walk", walk.fields()?),
            Self::Command(command) => ("command", command.fields(client).await?),
        };
        let mut body = json!({"task_type": task_type});
        merge(&mut body, fields);
        merge(&mut body, options);
        Ok(body)
    }
}
