//! `paceline submit`: a job from flags, or a job or a pipeline from a file.

use std::path::{Path, PathBuf};

use paceline_client::{Client, Error};
use paceline_program::document;
use paceline_program::misuse;
use paceline_protocol::{JobCreated, JobId, PipelineCreated};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Format, follow::Wait};
use crate::{
    connection::RETRY_PERIOD,
    job_flags::{Options, Task, files},
    print,
};

#[derive(clap::Args)]
pub struct Submit {
    /// Wait for it to end, as `paceline wait` does
    #[arg(long, global = true)]
    wait: bool,
    #[command(flatten)]
    work: Work,
}

/// A job or a pipeline.
#[derive(clap::Args)]
pub struct Work {
    /// JSON, YAML or TOML: the body of a job, or of a pipeline with its `jobs`; - is standard input
    #[arg(value_name = "FILE")]
    document: Option<PathBuf>,
    #[command(subcommand)]
    task: Option<Task>,
    #[command(flatten)]
    options: Options,
}

pub enum Body {
    Job(Value),
    Pipeline(Value),
}

impl Submit {
    pub async fn run(self, client: &Client, format: Format) -> anyhow::Result<()> {
        let missing =
            || misuse("name a file or a task type, as in `paceline submit pi --points 1e9`");
        let (id, reply) = match self.work.body(client).await?.ok_or_else(missing)? {
            Body::Job(body) => create_job(client, body)
                .await
                .map(|job| (job.job_id.clone(), json!(job)))?,
            Body::Pipeline(body) => {
                let pipeline: PipelineCreated =
                    create(client, "/api/pipelines", "pipeline_id", body).await?;
                (pipeline.pipeline_id.as_str().parse()?, json!(pipeline))
            }
        };
        if !self.wait {
            return format.print(&reply, |_| print::line(&id));
        }
        print::note(&id);
        Wait {
            id,
            timeout: None,
            quiet: false,
        }
        .run(client, format)
        .await
    }
}

impl Work {
    pub fn name(&self) -> Option<&str> {
        self.options.name.as_deref()
    }

    /// Whether a flag is given that means nothing without a job.
    pub fn has_job_flags(&self) -> bool {
        let mut given = json!({});
        self.options.apply(&mut given);
        given
            .as_object()
            .is_some_and(|given| given.keys().any(|field| field != "name"))
    }
    pub async fn body(&self, client: &Client) -> anyhow::Result<Option<Body>> {
        let path = match (&self.document, &self.task) {
            (None, None) => return Ok(None),
            (None, Some(task)) => {
                return Ok(Some(Body::Job(task.body(&self.options, client).await?)));
            }
            (Some(path), None) => path,
            (Some(_), Some(_)) => return Err(misuse("give a file or a task type, not both")),
        };
        let (mut body, base) = (
            document::read(path)?,
            path.parent().unwrap_or(Path::new("")),
        );
        if !body.is_object() {
            return Err(misuse(format!(
                "{}: expected a job's fields, or a pipeline's `jobs`",
                path.display()
            )));
        }
        let Some(jobs) = body.get_mut("jobs") else {
            send_files(client, base, &mut body).await?;
            self.options.apply(&mut body);
            return Ok(Some(Body::Job(body)));
        };
        // The name and the id are the pipeline's; other flags go to each of its jobs.
        let mut shared = json!({});
        self.options.apply(&mut shared);
        let mut take = |name| {
            shared
                .as_object_mut()
                .and_then(|shared| shared.remove(name))
        };
        let own = json!({"name": take("name"), "pipeline_id": take("job_id")});
        let parents = take("depends_on");
        for job in jobs
            .as_array_mut()
            .into_iter()
            .flatten()
            .filter(|job| job.is_object())
        {
            send_files(client, base, job).await?;
            crate::job_flags::merge(job, shared.clone());
            if let Some(Value::Array(parents)) = &parents {
                let own = job["depends_on"].as_array().into_iter().flatten();
                job["depends_on"] = own.chain(parents).cloned().collect();
            }
        }
        crate::job_flags::merge(&mut body, own);
        Ok(Some(Body::Pipeline(body)))
    }
}

/// In a file, `files` may be a list of paths and `items_file` a path. They are relative to that file.
async fn send_files(client: &Client, base: &Path, job: &mut Value) -> anyhow::Result<()> {
    if let Some(paths @ Value::Array(_)) = job.get_mut("files") {
        let given: Vec<String> =
            serde_json::from_value(paths.take()).map_err(|_| misuse("files: expected paths"))?;
        *paths = files::gather(client, base, &given).await?;
    }
    match job.get_mut("items_file") {
        Some(Value::String(path)) => {
            job["items_file"] =
                json!({"upload_id": files::upload(client, &base.join(path)).await?});
        }
        Some(Value::Object(file)) => {
            if let Some(Value::String(path)) = file.remove("path") {
                file.insert(
                    "upload_id".into(),
                    json!(files::upload(client, &base.join(path)).await?),
                );
            }
        }
        _ => {}
    }

    Ok(())
}

pub async fn create_job(client: &Client, body: Value) -> Result<JobCreated, Error> {
    create(client, "/api/create_job", "job_id", body).await
}

/// The body gets an id, so that it can be sent again if the scheduler goes away before it has answered.
/// A scheduler that was never there, or a cap that has been reached, is reported at once.
pub async fn create<T: DeserializeOwned>(
    client: &Client,
    path: &str,
    id: &str,
    mut body: Value,
) -> Result<T, Error> {
    if body[id].is_null() {
        body[id] = json!(JobId::random());
    }
    match client.post(path, &body).await {
        Err(error) if error.may_have_acted() => {
            client.retrying_for(RETRY_PERIOD).post(path, &body).await
        }
        answer => answer,
    }
}
