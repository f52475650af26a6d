//! A scheduler in a folder of its own, and workers for it.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use paceline_client::Client;
use paceline_protocol::{
    ChunkInfo, IssuedToken, JobId, JobStatus, RegisterWorker, Status, Token, WorkerId,
};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{DEADLINE, Process, free_port, until};

/// The folder that holds `scheduler`, `worker` and `paceline`.
#[derive(Clone)]
pub struct Programs(pub PathBuf);

impl Programs {
    /// It inherits no setting of Paceline's and no proxy.
    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.0.join(program));
        let names = std::env::vars_os().filter_map(|(name, _)| name.into_string().ok());
        for name in names
            .filter(|name| name.starts_with("PACELINE_") || name.to_lowercase().ends_with("_proxy"))
        {
            command.env_remove(name);
        }
        command
    }
}

pub struct Scheduler {
    pub process: Process,
    pub url: String,
    pub port: u16,
    pub data_dir: PathBuf,
    command: Command,
}

impl Scheduler {
    pub async fn start(programs: &Programs, data_dir: &Path, flags: &[&str]) -> Self {
        let (port, mut command) = (free_port(), programs.command("scheduler"));
        command
            .args(["--listen", &format!("127.0.0.1:{port}"), "--data-dir"])
            .arg(data_dir)
            .args(flags);
        let process = Self::spawn(&mut command).await;
        Self {
            process,
            url: format!("https://127.0.0.1:{port}"),
            port,
            data_dir: data_dir.into(),
            command,
        }
    }

    /// Kills it, if it still runs, and starts it again in the same place.
    pub async fn restart(&mut self) {
        self.process.kill();
        self.process = Self::spawn(&mut self.command).await;
    }

    /// `role` is `admin` or `worker`.
    pub fn token(&self, role: &str) -> Token {
        std::fs::read_to_string(self.data_dir.join(format!("{role}.token")))
            .expect("a token")
            .parse()
            .expect("a token")
    }

    async fn spawn(command: &mut Command) -> Process {
        let mut process = Process::spawn(command);
        process.until_logged("is listening on").await;
        process
    }
}

pub struct Fleet {
    pub scheduler: Scheduler,
    /// The admin's. It waits out a restart.
    pub admin: Client,
    /// What workers and clients are given.
    pub urls: String,
    pub programs: Programs,
    pub folder: TempDir,
}

impl Fleet {
    pub async fn start(programs: Programs, flags: &[&str]) -> Self {
        Self::start_in(programs, TempDir::new().expect("a folder"), flags).await
    }

    /// The scheduler's data is in `data`, within the folder.
    pub async fn start_in(programs: Programs, folder: TempDir, flags: &[&str]) -> Self {
        let scheduler = Scheduler::start(&programs, &folder.path().join("data"), flags).await;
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
        let other = Scheduler::start(
            &self.programs,
            &self.path(&format!("data-{}", self.urls.len())),
            flags,
        )
        .await;
        self.urls = format!("{},{}", self.urls, other.url);
        self.admin = self
            .client(self.scheduler.token("admin"))
            .retrying_for(DEADLINE);
        other
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn client(&self, token: Token) -> Client {
        Client::direct(&self.urls, token).expect("a client")
    }

    /// A worker of one slot. Its settings are in the environment, so any flag overrides them.
    pub fn worker_command(&self, name: &str) -> Command {
        let mut command = self.programs.command("worker");
        command
            .env("PACELINE_SCHEDULER", &self.urls)
            .env("PACELINE_TOKEN", self.scheduler.token("worker").expose());
        command
            .env("PACELINE_NAME", name)
            .env("PACELINE_SLOTS", "1");
        command.env("PACELINE_CACHE_DIR", self.path(&format!("cache-{name}")));
        command
    }

    /// Returns once the worker has joined.
    pub async fn worker(&self, name: &str, flags: &[&str]) -> Process {
        let mut worker = Process::spawn(self.worker_command(name).args(flags));
        worker.until_logged("has joined").await;
        worker
    }

    /// Registers a worker that the caller plays.
    pub async fn played_worker(&self, name: &str, task_type: &str) -> (Client, WorkerId) {
        let client = self.client(self.scheduler.token("worker"));
        let worker = RegisterWorker {
            name: name.into(),
            slots: 1,
            task_types: vec![task_type.into()],
            ..Default::default()
        };
        let worker_id = client
            .register_worker(&worker)
            .await
            .expect("a registration")
            .worker_id;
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

    pub async fn user(&self, fields: Value) -> Client {
        let issued: IssuedToken = self
            .admin
            .post("/api/users", &fields)
            .await
            .expect("a new user");
        self.client(issued.token.parse().expect("a token"))
    }

    pub async fn submit(&self, mut job: Value) -> JobId {
        if job["job_id"].is_null() {
            job["job_id"] = json!(JobId::random());
        }
        self.admin.create_job(&job).await.expect("a new job").job_id
    }

    pub async fn status(&self, job: &JobId) -> JobStatus {
        self.admin
            .job_status(job, 0.0)
            .await
            .expect("a job's status")
    }

    pub async fn until_job(
        &self,
        job: &JobId,
        what: &str,
        holds: impl Fn(&JobStatus) -> bool,
    ) -> JobStatus {
        until(what, async || Some(self.status(job).await).filter(&holds)).await
    }

    pub async fn ended(&self, job: &JobId) -> JobStatus {
        let look = async || {
            self.admin
                .job_status(job, 5.0)
                .await
                .ok()
                .filter(|status| status.job.status.has_ended())
        };
        until(&format!("job {job} ends"), look).await
    }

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
        self.admin
            .output(job, query)
            .await
            .expect("a job's output")
            .bytes()
            .await
            .expect("all of it")
            .into()
    }
}
