//! A throwaway PostgreSQL server.

use std::{
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use crate::{Process, Signal, free_port};

/// PostgreSQL refuses to run as root, so root runs it as `nobody`.
const NOBODY: u32 = 65534;

pub struct Postgres {
    server: Option<Process>,
    pub port: u16,
    folder: TempDir,
}

impl Postgres {
    pub async fn start() -> Self {
        let mut postgres = Self {
            server: None,
            port: free_port(),
            folder: TempDir::new().expect("a folder"),
        };
        hand_over(postgres.folder.path());
        let mut initdb = postgres.command("initdb");
        let made = initdb
            .args([
                "--no-sync",
                "--auth=trust",
                "--username=paceline",
                "--encoding=UTF8",
                "--locale=C",
            ])
            .output();
        let made = made.expect("initdb; scripts/test installs PostgreSQL");
        assert!(
            made.status.success(),
            "{}",
            String::from_utf8_lossy(&made.stderr)
        );
        postgres.restart(&[]).await;
        postgres
    }

    pub fn url(&self) -> String {
        format!("postgres://paceline@127.0.0.1:{}/postgres", self.port)
    }

    /// Puts a file that only the server may read in its data folder.
    pub fn add_file(&self, name: &str, content: &str) {
        use std::os::unix::fs::PermissionsExt;
        let path = self.folder.path().join("data").join(name);
        std::fs::write(&path, content).expect("a file");
        std::fs::set_permissions(&path, std::fs::Permissions::from_mode(0o600)).expect("a mode");
        hand_over(&path);
    }

    /// Stops it as a crash would, so that it must recover from its log.
    pub async fn stop(&mut self) {
        if let Some(mut server) = self.server.take() {
            server.signal(Signal::QUIT);
            server.wait().await;
        }
    }

    pub async fn restart(&mut self, settings: &[&str]) {
        self.stop().await;
        let mut command = self.command("postgres");
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-k", ""]);
        command.args(settings.iter().flat_map(|setting| ["-c", setting]));
        self.server
            .insert(Process::spawn(&mut command))
            .until_logged("ready to accept connections")
            .await;
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(programs().join(program));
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
        if let Some(server) = &mut self.server {
            server.signal(Signal::QUIT);
            let ended = (0..500).map(|_| std::thread::sleep(std::time::Duration::from_millis(10)));
            { ended }.any(|()| server.exit_status().is_some());
        }
    }
}

fn hand_over(path: &Path) {
    if rustix::process::geteuid().is_root() {
        std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)).expect("a change of owner");
    }
}

/// Debian keeps them off the `PATH`. An empty path leaves them to it.
fn programs() -> PathBuf {
    let versions = std::fs::read_dir("/usr/lib/postgresql")
        .into_iter()
        .flatten()
        .flatten();
    versions
        .map(|version| version.path().join("bin"))
        .filter(|bin| bin.join("initdb").exists())
        .max()
        .unwrap_or_default()
}
