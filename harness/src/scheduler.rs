//! A scheduler process that can be restarted on the same port and data.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
    process::Command,
};

use paceline_protocol::Token;
use tempfile::TempDir;

use crate::{fake_clock::FakeClock, ports::free_port, process::Process, programs::Programs};

pub struct Scheduler {
    pub process: Process,
    pub url: String,
    pub port: u16,
    pub data_dir: PathBuf,
    /// What a restart runs, and with which arguments.
    programs: Programs,
    arguments: Vec<OsString>,
    variables: Vec<(&'static str, OsString)>,
}

impl Scheduler {
    /// Returns once the scheduler listens.
    pub async fn start(programs: &Programs, data_dir: &Path, flags: &[&str]) -> Self {
        Self::start_with(programs, data_dir, flags, Vec::new()).await
    }

    /// The same, with these variables in its environment.
    pub async fn start_with(
        programs: &Programs,
        data_dir: &Path,
        flags: &[&str],
        variables: Vec<(&'static str, OsString)>,
    ) -> Self {
        let port = free_port();
        let address = format!("127.0.0.1:{port}");
        let mut arguments: Vec<OsString> = vec![
            "--listen".into(),
            address.clone().into(),
            "--data-dir".into(),
            data_dir.into(),
        ];
        arguments.extend(flags.iter().map(OsString::from));
        Self {
            process: spawn(programs, &arguments, &variables).await,
            url: format!("https://{address}"),
            port,
            data_dir: data_dir.into(),
            programs: programs.clone(),
            arguments,
            variables,
        }
    }

    /// Kills the scheduler, if it still runs, and starts it again on the same port and data.
    pub async fn restart(&mut self) {
        self.process.kill();
        self.process = spawn(&self.programs, &self.arguments, &self.variables).await;
    }

    /// Restarts the scheduler with this as its wall clock.
    pub async fn use_clock(&mut self, clock: &FakeClock) {
        self.variables = clock.variables();
        self.restart().await;
    }

    /// Takes a backup of the running scheduler's SQLite data, as its operator would.
    pub fn back_up(&self) -> TempDir {
        let backup = TempDir::new().expect("a folder");
        let mut command = self.programs.command("paceline");
        command.args(["backup", "--data-dir"]).arg(&self.data_dir);
        command.envs(
            self.variables
                .iter()
                .filter(|(name, _)| name.starts_with("AWS_"))
                .cloned(),
        );
        let output = command.arg(backup.path().join("data")).output();
        let output = output.expect("paceline");
        assert!(output.status.success(), "{output:?}");
        backup
    }

    /// Kills the scheduler, puts the backup's database in place of its own, adds the backup's blobs,
    /// and starts it again.
    pub async fn restore(&mut self, backup: &TempDir) {
        self.process.kill();
        for leftover in ["paceline.db-wal", "paceline.db-shm"] {
            let _ = std::fs::remove_file(self.data_dir.join(leftover));
        }
        let database = backup.path().join("data/paceline.db");
        std::fs::copy(database, self.data_dir.join("paceline.db")).expect("a backup");
        let blobs = backup.path().join("data/blobs");
        if blobs.exists() {
            let copied = Command::new("cp")
                .arg("-R")
                .arg(blobs)
                .arg(&self.data_dir)
                .status();
            assert!(copied.expect("cp").success());
        }
        self.restart().await;
    }

    /// Restarts the scheduler as another version of the program.
    pub async fn upgrade(&mut self, programs: &Programs) {
        self.programs = programs.clone();
        self.restart().await;
    }

    /// `role` is `admin` or `worker`.
    pub fn token(&self, role: &str) -> Token {
        let path = self.data_dir.join(format!("{role}.token"));
        let text = std::fs::read_to_string(path).expect("a token file");
        text.parse().expect("a token")
    }
}

async fn spawn(
    programs: &Programs,
    arguments: &[OsString],
    variables: &[(&str, OsString)],
) -> Process {
    let mut command = programs.command("scheduler");
    command.args(arguments).envs(variables.iter().cloned());
    let mut process = Process::spawn(&mut command);
    process.until_logged("is listening on").await;
    process
}
