//! A job or a pipeline, given as a file or as a task type with its flags.

use std::path::{Path, PathBuf};

use paceline_client::Client;
use paceline_program::{document, misuse};
use paceline_protocol::Text;
use paceline_usercode::run_blocking;
use serde_json::{Value, json};

use super::{
    command::current_folder,
    fields::{given_fields, merge},
    options::Options,
    task::{NewJob, Task},
};
use crate::{
    sending::{Feed, ItemFiles, ItemList, files},
    short_id,
};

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

/// The body of a request that creates a job or a pipeline.
pub enum Body {
    Job(NewJob),
    Pipeline(Value),
}

impl Work {
    pub fn name(&self) -> Option<&str> {
        self.options.name.as_deref()
    }

    /// Whether a flag is given that means nothing without a job.
    pub fn has_job_flags(&self) -> anyhow::Result<bool> {
        let fields = self.options.fields()?;
        Ok(fields.keys().any(|field| field != "name"))
    }

    /// Uploads the files that the work names. Gives `None` if neither a file nor a task type was given.
    pub async fn body(&self, client: &Client) -> anyhow::Result<Option<Body>> {
        let body = match (&self.document, &self.task) {
            (None, None) => return Ok(None),
            (None, Some(task)) => Body::Job(task.new_job(&self.options, client).await?),
            (Some(path), None) => self.body_from_file(client, path).await?,
            (Some(_), Some(_)) => return Err(misuse("give a file or a task type, not both")),
        };
        Ok(Some(body))
    }

    async fn body_from_file(&self, client: &Client, path: &Path) -> anyhow::Result<Body> {
        let mut body = document::read(path)?;
        if !body.is_object() {
            return Err(misuse(format!(
                "{}: expected a job's fields, or a pipeline's `jobs`",
                path.display()
            )));
        }
        let base = path.parent().unwrap_or(Path::new(""));
        if body.get("jobs").is_some() {
            self.complete_pipeline(client, base, &mut body).await?;
            return Ok(Body::Pipeline(body));
        }
        send_files(client, base, &mut body).await?;
        merge(&mut body, self.options.fields()?);
        add_submit_dir(&mut body)?;
        short_id::resolve_fields(client, &mut body).await?;
        Ok(Body::Job(NewJob {
            body,
            item_files: None,
            open_list: None,
        }))
    }

    /// `--name` and `--job-id` apply to the pipeline, and the other flags to each of its jobs that
    /// can take them.
    async fn complete_pipeline(
        &self,
        client: &Client,
        base: &Path,
        pipeline: &mut Value,
    ) -> anyhow::Result<()> {
        let mut flags = Value::Object(self.options.fields()?);
        short_id::resolve_fields(client, &mut flags).await?;
        let mut for_each_job = given_fields(flags);
        let name = for_each_job.remove("name");
        let pipeline_id = for_each_job.remove("job_id");
        let more_parents = for_each_job.remove("depends_on");
        let for_own_code = json!({
            "resources": for_each_job.remove("resources"),
            "max_starts_per_second": for_each_job.remove("max_starts_per_second"),
        });
        merge(pipeline, json!({"name": name, "pipeline_id": pipeline_id}));

        // Anything of the wrong shape is left for the scheduler to report.
        let Value::Array(jobs) = &mut pipeline["jobs"] else {
            return Ok(());
        };
        for job in jobs.iter_mut().filter(|job| job.is_object()) {
            send_files(client, base, job).await?;
            merge(job, &for_each_job);
            add_submit_dir(job)?;
            if matches!(job["task_type"].as_str(), Some("command" | "python")) {
                merge(job, &for_own_code);
            }
            if let Some(Value::Array(more_parents)) = &more_parents {
                let mut parents = job["depends_on"].as_array().cloned().unwrap_or_default();
                parents.extend_from_slice(more_parents);
                job["depends_on"] = parents.into();
            }
        }
        Ok(())
    }
}

/// Lets a command run in the current folder, as it would from flags, unless the job says where it runs.
fn add_submit_dir(job: &mut Value) -> anyhow::Result<()> {
    let given = given_fields(&*job);
    let says_where = ["cwd", "submit_dir", "files", "transfer", "like"]
        .iter()
        .any(|field| given.contains_key(*field));
    if job["task_type"] == "command" && !says_where {
        job["submit_dir"] = json!(current_folder()?);
    }
    Ok(())
}

/// Replaces the paths in a job's `files` and `items_file`, and those that are its items, by their content or their uploads.
/// The paths are relative to `base`.
async fn send_files(client: &Client, base: &Path, job: &mut Value) -> anyhow::Result<()> {
    // `files` that are given by name are in the API's form, and have the items' files among them.
    let has_local_items = job["transfer"] == true && !job["files"].is_object();
    if job["files"].is_array() {
        let paths: Vec<String> = serde_json::from_value(job["files"].take())
            .map_err(|_| misuse("files: expected paths"))?;
        let paths: Vec<_> = paths.into_iter().map(Into::into).collect();
        job["files"] = files::gather(client, base, &paths).await?;
    }
    if let Some(path) = job["items_file"].as_str() {
        job["items_file"] = json!({"path": path});
    }
    if has_local_items && let Some(items) = take_items(base, job).await? {
        let base = base.to_owned();
        let files = run_blocking(move || ItemFiles::check(base, items)).await?;
        return Feed::embed(client, files, job).await;
    }
    if let Some(Value::Object(items_file)) = job.get_mut("items_file")
        && let Some(Value::String(path)) = items_file.remove("path")
    {
        let upload_id = files::upload(client, &base.join(path)).await?;
        items_file.insert("upload_id".into(), json!(upload_id));
    }
    Ok(())
}

/// Takes `items` or a local `items_file` out of a job, and gives the items.
async fn take_items(base: &Path, job: &mut Value) -> anyhow::Result<Option<Vec<Text>>> {
    if job["items"].is_array() {
        let items = serde_json::from_value(job["items"].take());
        return items.map_err(|_| misuse("items: expected paths"));
    }
    let Some(path) = job["items_file"]["path"]
        .as_str()
        .map(|path| base.join(path))
    else {
        return Ok(None);
    };
    let field = job["items_file"].take();
    let list = ItemList {
        path,
        column: field["column"].as_str().map(String::from),
        is_nul_separated: field["nul_separated"] == true,
    };
    run_blocking(move || list.read()).await.map(Some)
}
