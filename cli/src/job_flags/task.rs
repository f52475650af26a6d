//! The task types, as subcommands of `run`, `submit` and `schedule`.

use paceline_client::Client;
use paceline_program::misuse;
use serde_json::{Value, json};

use super::{command, complexity, fields::merge, mandelbrot, options::Options, pi, walk};
use crate::{
    sending::{Feed, ItemFiles, ItemList},
    short_id,
};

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

/// A job that is ready to be created.
pub struct NewJob {
    /// The body for `create_job`.
    pub body: Value,
    /// Its items, if they are local files. They are not in the body, and have not been uploaded.
    pub item_files: Option<ItemFiles>,
    /// Its items, if it is open and they are in a file. They are not in the body, and have not been read.
    pub open_list: Option<ItemList>,
}

impl NewJob {
    /// The body with everything in it, for a job that is created later.
    pub async fn into_whole_body(mut self, client: &Client) -> anyhow::Result<Value> {
        if self.open_list.is_some() {
            return Err(misuse(
                "a job that is created later cannot take --open with --items-file",
            ));
        }
        if let Some(files) = self.item_files {
            Feed::embed(client, files, &mut self.body).await?;
        }
        Ok(self.body)
    }
}

impl Task {
    /// Files that all its items get are uploaded first.
    pub async fn new_job(&self, options: &Options, client: &Client) -> anyhow::Result<NewJob> {
        let options = options.fields()?;
        let mut item_files = None;
        let mut open_list = None;
        if let Self::Command(command) = self {
            command.check_for_mistakes()?;
            item_files = command.item_files().await?;
            open_list = command.open_list();
        }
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
        short_id::resolve_fields(client, &mut body).await?;
        if (open_list.is_some() || item_files.is_some()) && !body["like"].is_null() {
            // Without a list of its own, it would begin with the other job's items.
            body["items"] = json!([]);
        }
        if matches!(self, Self::Command(command) if command.needs_all_items())
            && let Some(files) = item_files.take()
        {
            Feed::embed(client, files, &mut body).await?;
        }
        Ok(NewJob {
            body,
            item_files,
            open_list,
        })
    }
}
