//! A scheduler in a folder of its own, and workers for it.

use std::{path::PathBuf, process::Command};

use paceline_client::{Client, Method, RequestBuilder};
use paceline_protocol::{
    ChunkInfo, IssuedToken, JobId, JobStatus, RegisterWorker, Status, Token, UploadId, Uploaded,
    WorkerId,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    minio::Minio,
    process::Process,
    programs::Programs,
    scheduler::Scheduler,
    wait::{DEADLINE, until},
};

/// A running scheduler, with shortcuts for what tests and benchmarks do with one.
pub struct Fleet {
    pub scheduler: Scheduler,
    /// The admin's client. It repeats a request while the scheduler restarts.
    pub admin: Client,
    /// The URLs of all the schedulers, separated by commas, as workers and clients take them.
    pub urls: String,
    /// Where further schedulers, workers and `paceline` are started from.
    pub programs: Programs,
    /// Holds the scheduler's data, the workers' caches and the test's own files.
    pub folder: TempDir,
}

impl Fleet {
    pub async fn start(programs: Programs, flags: &[&str]) -> Self {
        Self::start_in(programs, TempDir::new().expect("a folder"), flags).await
    }

    /// Starts the scheduler on `data` within the folder, which the caller may have filled.
    pub async fn start_in(programs: Programs, folder: TempDir, flags: &[&str]) -> Self {
        let scheduler = Scheduler::start(&programs, &folder.path().join("data"), flags).await;
        Self::around(scheduler, programs, folder)
    }

    /// Starts a scheduler whose blobs are in the [`Minio`] that answers at this port.
    pub async fn start_with_bucket(programs: Programs, port: u16, flags: &[&str]) -> Self {
        let folder = TempDir::new().expect("a folder");
        let flags = [flags, &["--blob-store", Minio::BLOB_STORE]].concat();
        let data_dir = folder.path().join("data");
        let scheduler =
            Scheduler::start_with(&programs, &data_dir, &flags, Minio::variables(port)).await;
        Self::around(scheduler, programs, folder)
    }

    fn around(scheduler: Scheduler, programs: Programs, folder: TempDir) -> Self {
        let admin = Client::direct(&scheduler.url, scheduler.token("admin"))
            .expect("a client")
            .retrying_for(DEADLINE);
        Self {
            urls: scheduler.url.clone(),
            scheduler,
            admin,
            programs,
            folder,
        }
    }

    /// Starts another scheduler on the same database. Workers and clients made afterwards know both.
    pub async fn add_scheduler(&mut self, flags: &[&str]) -> Scheduler {
        let number = self.urls.split(',').count() + 1;
        let data_dir = self.path(&format!("data-{number}"));
        let other = Scheduler::start(&self.programs, &data_dir, flags).await;
        self.urls = format!("{},{}", self.urls, other.url);
        self.admin = self
            .client(self.scheduler.token("admin"))
            .retrying_for(DEADLINE);
        other
    }

    /// A path within the fleet's folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// A client that does not repeat its requests.
    pub fn client(&self, token: Token) -> Client {
        Client::direct(&self.urls, token).expect("a client")
    }

    /// A worker of one slot. Its settings are in the environment, so any flag overrides them.
    pub fn worker_command(&self, name: &str) -> Command {
        let mut command = self.programs.command("worker");
        command
            .env("PACELINE_SCHEDULER", &self.urls)
            .env("PACELINE_TOKEN", self.scheduler.token("worker").expose())
            .env("PACELINE_NAME", name)
            .env("PACELINE_SLOTS", "1")
            .env("PACELINE_CACHE_DIR", self.path(&format!("cache-{name}")));
        command
    }

    /// Starts a worker, and returns once it has joined.
    pub async fn worker(&self, name: &str, flags: &[&str]) -> Process {
        let mut worker = Process::spawn(self.worker_command(name).args(flags));
        worker.until_logged("has joined").await;
        worker
    }

    /// Registers a worker with no process behind it. The caller makes its requests.
    pub async fn played_worker(&self, name: &str, task_type: &str) -> (Client, WorkerId) {
        let client = self.client(self.scheduler.token("worker"));
        let worker = RegisterWorker {
            name: name.into(),
            slots: 1,
            task_types: vec![task_type.into()],
            ..Default::default()
        };
        let registered = client.register_worker(&worker).await;
        let worker_id = registered.expect("a registration").worker_id;
        (client, worker_id)
    }

    /// `paceline`, in the fleet's folder, as the admin.
    pub fn paceline(&self, arguments: &[&str]) -> Command {
        let mut command = self.programs.command("paceline");
        command
            .env("PACELINE_URL", &self.urls)
            .env("PACELINE_TOKEN", self.scheduler.token("admin").expose());
        command.current_dir(self.folder.path()).args(arguments);
        command
    }

    /// Creates a user with these fields, and gives that user's client.
    pub async fn user(&self, fields: Value) -> Client {
        let issued: IssuedToken = self
            .admin
            .post("/api/users", &fields)
            .await
            .expect("a new user");
        self.client(issued.token.parse().expect("a token"))
    }

    /// Creates a job as the admin. It gets an id first, which makes the request safe to repeat.
    pub async fn submit(&self, mut job: Value) -> JobId {
        if job["job_id"].is_null() {
            job["job_id"] = json!(JobId::random());
        }
        self.admin.create_job(&job).await.expect("a new job").job_id
    }

    /// Sends a file as the admin, in one request.
    pub async fn upload(&self, content: Vec<u8>) -> UploadId {
        let add_body = |request: RequestBuilder| request.body(content.clone());
        let reply = self.admin.send(Method::POST, "/api/uploads", add_body);
        let uploaded: Uploaded = reply
            .await
            .expect("an upload")
            .json()
            .await
            .expect("its id");
        uploaded.upload_id
    }

    pub async fn status(&self, job: &JobId) -> JobStatus {
        self.admin
            .job_status(job, 0.0)
            .await
            .expect("a job's status")
    }

    /// Waits until `holds` is true of the job's status, and gives that status.
    pub async fn until_job(
        &self,
        job: &JobId,
        what: &str,
        holds: impl Fn(&JobStatus) -> bool,
    ) -> JobStatus {
        until(what, async || Some(self.status(job).await).filter(&holds)).await
    }

    /// Waits until the job has ended, in any way.
    pub async fn ended(&self, job: &JobId) -> JobStatus {
        until(&format!("job {job} ends"), async || {
            let status = self.admin.job_status(job, 5.0).await.ok()?;
            status.job.status.has_ended().then_some(status)
        })
        .await
    }

    /// Waits until the job has ended, and panics if it failed or was canceled.
    pub async fn finished(&self, job: &JobId) -> JobStatus {
        let status = self.ended(job).await;
        assert_eq!(
            status.job.status,
            Status::Finished,
            "{:?} {}",
            status.job.error,
            status.result["failures"]
        );
        status
    }

    /// Submits a job, and waits for it to finish.
    pub async fn run(&self, job: Value) -> JobStatus {
        self.finished(&self.submit(job).await).await
    }

    pub async fn chunks(&self, job: &JobId) -> Vec<ChunkInfo> {
        self.admin
            .list(&format!("/api/jobs/{job}/chunks"), usize::MAX)
            .await
            .expect("a job's chunks")
    }

    pub async fn output(&self, job: &JobId, query: &[(&str, &str)]) -> Vec<u8> {
        let reply = self.admin.output(job, query).await.expect("a job's output");
        reply.bytes().await.expect("the whole output").into()
    }
}
