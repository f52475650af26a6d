//! A scheduler process that can be restarted on the same port and data.

use std::{
    ffi::OsString,
    path::{Path, PathBuf},
};

use paceline_protocol::Token;

use crate::{ports::free_port, process::Process, programs::Programs};

pub struct Scheduler {
    pub process: Process,
    pub url: String,
    pub port: u16,
    pub data_dir: PathBuf,
    /// What a restart runs, and with which arguments.
    programs: Programs,
    arguments: Vec<OsString>,
}

impl Scheduler {
    /// Returns once the scheduler listens.
    pub async fn start(programs: &Programs, data_dir: &Path, flags: &[&str]) -> Self {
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
            process: spawn(programs, &arguments).await,
            url: format!("https://{address}"),
            port,
            data_dir: data_dir.into(),
            programs: programs.clone(),
            arguments,
        }
    }

    /// Kills the scheduler, if it still runs, and starts it again on the same port and data.
    pub async fn restart(&mut self) {
        self.process.kill();
        self.process = spawn(&self.programs, &self.arguments).await;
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

async fn spawn(programs: &Programs, arguments: &[OsString]) -> Process {
    let mut process = Process::spawn(programs.command("scheduler").args(arguments));
    process.until_logged("is listening on").await;
    process
}
