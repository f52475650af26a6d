//! A throwaway PostgreSQL server.

use std::{
    fs::{self, Permissions},
    os::unix::{fs::PermissionsExt, process::CommandExt},
    path::{Path, PathBuf},
    process::Command,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::{
    ports::free_port,
    process::{Process, Signal},
};

/// PostgreSQL refuses to run as root, so root runs it as `nobody`.
const NOBODY: u32 = 65534;

/// How long a dropped server gets to shut down before it is killed.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Postgres {
    /// `None` while it is stopped.
    server: Option<Process>,
    pub port: u16,
    folder: TempDir,
}

/// A copy of a server's files that gets none of its later changes.
pub struct LaggingReplica {
    folder: TempDir,
}

impl Postgres {
    /// Returns once a server with an empty database accepts connections.
    pub async fn start() -> Self {
        let mut postgres = Self {
            server: None,
            port: free_port(),
            folder: TempDir::new().expect("a folder"),
        };
        give_to_server(postgres.folder.path());
        run(postgres.command("initdb").args([
            "--no-sync",
            "--auth=trust",
            "--username=paceline",
            "--encoding=UTF8",
            "--locale=C",
        ]));
        postgres.restart(&[]).await;
        postgres
    }

    pub fn url(&self) -> String {
        format!("postgres://paceline@127.0.0.1:{}/postgres", self.port)
    }

    /// Runs a plain SQL dump with psql, which must report no error.
    pub fn load(&self, dump: &Path) {
        let dump = fs::File::open(dump).expect("a dump");
        let mut psql = self.command("psql");
        psql.args(["--no-psqlrc", "--set=ON_ERROR_STOP=1", &self.url()]);
        run(psql.stdin(dump));
    }

    /// Runs SQL with psql, which must report no error, and gives the rows as text.
    pub fn sql(&self, sql: &str) -> String {
        let mut psql = self.command("psql");
        psql.args(["--no-psqlrc", "--no-align", "--tuples-only"]);
        run(psql.args(["--command", sql, &self.url()]))
    }

    /// `psql` as this process's own user, with no variable set.
    pub fn bare_psql() -> Command {
        let mut psql = Command::new(program_folder().join("psql"));
        psql.env_clear().args(["--no-psqlrc", "--no-password"]);
        psql
    }

    /// Copies the running server as it is now.
    pub fn lagging_replica(&self) -> LaggingReplica {
        let folder = TempDir::new().expect("a folder");
        give_to_server(folder.path());
        let mut backup = self.command("pg_basebackup");
        backup.args(["--checkpoint=fast", "--no-sync", "--dbname", &self.url()]);
        run(backup.arg("--pgdata").arg(folder.path().join("data")));
        LaggingReplica { folder }
    }

    /// Crashes the server and promotes the replica on the same port. All that was committed since the
    /// replica was made is lost.
    pub async fn fail_over_to(&mut self, replica: LaggingReplica) {
        self.stop().await;
        self.folder = replica.folder;
        self.start_as_standby(&[]).await;
        self.promote();
    }

    /// Starts a read-only server on another port, which follows this one until it is promoted.
    pub async fn start_standby(&self) -> Self {
        let mut standby = Self {
            server: None,
            port: free_port(),
            folder: self.lagging_replica().folder,
        };
        let follow = format!("primary_conninfo={}", self.url());
        standby.start_as_standby(&[&follow]).await;
        standby
    }

    /// Returns once this standby takes writes.
    pub fn promote(&self) {
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    async fn start_as_standby(&mut self, settings: &[&str]) {
        self.add_file("standby.signal", "");
        let server = self.spawn(settings);
        server.until_logged("ready to accept read").await;
    }

    /// Puts a file that only the server may read in its data folder.
    pub fn add_file(&self, name: &str, content: &str) {
        let path = self.folder.path().join("data").join(name);
        fs::write(&path, content).expect("a file");
        fs::set_permissions(&path, Permissions::from_mode(0o600)).expect("a mode");
        give_to_server(&path);
    }

    /// Stops it as a crash would, so that it must recover from its log.
    pub async fn stop(&mut self) {
        if let Some(mut server) = self.server.take() {
            server.signal(Signal::QUIT);
            server.wait().await;
        }
    }

    /// Stops the server if it runs, and starts it with these settings, such as `ssl=on`.
    pub async fn restart(&mut self, settings: &[&str]) {
        self.stop().await;
        let server = self.spawn(settings);
        server.until_logged("ready to accept connections").await;
    }

    fn spawn(&mut self, settings: &[&str]) -> &mut Process {
        let mut command = self.command("postgres");
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-k", ""]);
        for setting in settings {
            command.args(["-c", setting]);
        }
        self.server.insert(Process::spawn(&mut command))
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program_folder().join(program));
        command
            .env("PGDATA", self.folder.path().join("data"))
            .env("LC_ALL", "C")
            .current_dir(self.folder.path());
        if rustix::process::geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }
}

impl Drop for Postgres {
    /// SIGKILL alone would leave its children and its shared memory behind.
    fn drop(&mut self) {
        let Some(server) = &mut self.server else {
            return;
        };
        server.signal(Signal::QUIT);
        let began = Instant::now();
        while server.exit_status().is_none() && began.elapsed() < SHUTDOWN_TIMEOUT {
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

/// Runs one of PostgreSQL's programs, which must succeed, and gives what it printed.
fn run(command: &mut Command) -> String {
    let output = command.output();
    let output = output.expect("PostgreSQL's programs, which scripts/test installs");
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaint}");
    String::from_utf8_lossy(&output.stdout).trim().into()
}

/// Makes the account that runs the server the owner of this file.
fn give_to_server(path: &Path) {
    if rustix::process::geteuid().is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)).expect("a change of owner");
    }
}

/// The folder of PostgreSQL's programs on Debian, which keeps them off the `PATH`.
/// Elsewhere it is the empty path, so that they are looked up on the `PATH`.
fn program_folder() -> PathBuf {
    let Ok(versions) = fs::read_dir("/usr/lib/postgresql") else {
        return PathBuf::new();
    };
    versions
        .filter_map(Result::ok)
        .map(|version| version.path().join("bin"))
        .filter(|bin| bin.join("initdb").exists())
        .max()
        .unwrap_or_default()
}
