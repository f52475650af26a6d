//! A real nginx or HAProxy on loopback, in front of one or two schedulers.

use std::{
    fs,
    os::unix::process::CommandExt,
    path::{Path, PathBuf},
    process::Command,
};

use paceline_client::Client;
use paceline_protocol::Token;
use rustix::process::kill_process_group;
use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::{
    ports::free_port,
    process::{Process, Signal},
    proxy_files::{self, Place},
    scheduler::Scheduler,
    wait::until,
};

/// Which program runs, and with which configuration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ProxyKind {
    /// `scripts/deploy/nginx.conf`, which ends TLS.
    Nginx,
    /// nginx with nothing but `proxy_pass`, to the first scheduler. It speaks HTTP/1.0 to that
    /// scheduler, and allows 128 streams on a connection and 1 MiB in a body.
    NginxDefaults,
    /// `scripts/deploy/haproxy.cfg`, which passes TLS through.
    Haproxy,
}

pub struct ReverseProxy {
    pub url: String,
    kind: ProxyKind,
    place: Place,
    /// The master process. It leads a process group, which its workers are in.
    master: Process,
    /// Holds the configuration, the certificates and nginx's buffers.
    _folder: TempDir,
}

impl ReverseProxy {
    /// Returns once the proxy listens. The schedulers must be of one installation.
    pub async fn start(kind: ProxyKind, schedulers: &[&Scheduler]) -> Self {
        let folder = TempDir::new().expect("a folder");
        let place = Place {
            folder: folder.path().into(),
            port: free_port(),
            scheduler_ports: schedulers.iter().map(|it| it.port).collect(),
        };
        let authority = schedulers[0].data_dir.join("certs/ca.pem");
        fs::copy(authority, place.folder.join("ca.pem")).expect("the scheduler's authority");
        proxy_files::write_certificate(&place);
        write_configuration(kind, &place, "");
        Self {
            url: format!("https://127.0.0.1:{}", place.port),
            master: spawn(kind, &place).await,
            kind,
            place,
            _folder: folder,
        }
    }

    /// The authority that clients must be given, if the proxy ends TLS.
    pub fn ca_cert(&self) -> Option<PathBuf> {
        let ends_tls = self.kind != ProxyKind::Haproxy;
        ends_tls.then(|| self.place.folder.join(proxy_files::PROXY_AUTHORITY))
    }

    /// A client that goes through the proxy, and does not repeat its requests.
    pub fn client(&self, token: Token) -> Client {
        Client::new(&self.url, token, self.ca_cert().as_deref()).expect("a client")
    }

    /// Makes a `worker` or a `paceline` command go through the proxy.
    pub fn route<'a>(&self, command: &'a mut Command) -> &'a mut Command {
        if let Some(ca_cert) = self.ca_cert() {
            command.env("PACELINE_CA_CERT", ca_cert);
        }
        command
            .env("PACELINE_SCHEDULER", &self.url)
            .env("PACELINE_URL", &self.url)
    }

    /// Ends all of the proxy's processes as `kill -9` does.
    pub fn kill(&mut self) {
        if self.master.exit_status().is_none() {
            let _ = kill_process_group(self.master.pid(), Signal::KILL);
            self.master.kill();
        }
    }

    /// Kills the proxy, if it still runs, and starts it again on the same port.
    pub async fn restart(&mut self) {
        self.kill();
        until("the proxy's port is free", async || {
            (!is_listening(&self.place).await).then_some(())
        })
        .await;
        self.master = spawn(self.kind, &self.place).await;
    }

    /// Restarts the proxy with more directives in nginx's `server` or HAProxy's `listen`, in place
    /// of any that were added before.
    pub async fn restart_with(&mut self, directives: &str) {
        write_configuration(self.kind, &self.place, directives);
        self.restart().await;
    }

    /// Has the proxy start new workers, while the old ones finish what they have open.
    pub async fn reload(&mut self) {
        let (signal, started) = match self.kind {
            ProxyKind::Haproxy => (Signal::USR2, HAPROXY_STARTED),
            _ => (Signal::HUP, NGINX_STARTED),
        };
        let starts_before = self.master.log().matches(started).count();
        self.master.signal(signal);
        until("the proxy has reloaded", async || {
            (self.master.log().matches(started).count() > starts_before).then_some(())
        })
        .await;
    }

    /// What the proxy has logged since it last started. For nginx, that includes each request.
    pub fn log(&self) -> String {
        self.master.log()
    }
}

impl Drop for ReverseProxy {
    fn drop(&mut self) {
        self.kill();
    }
}

// What each program logs when it has read its configuration and started a worker.
const NGINX_STARTED: &str = "start worker processes";
const HAPROXY_STARTED: &str = "Loading success";

fn configuration_path(place: &Place) -> PathBuf {
    place.folder.join("proxy.conf")
}

fn write_configuration(kind: ProxyKind, place: &Place, directives: &str) {
    let text = match kind {
        ProxyKind::Nginx => proxy_files::shipped_nginx(place, directives),
        ProxyKind::NginxDefaults => proxy_files::default_nginx(place, directives),
        ProxyKind::Haproxy => proxy_files::shipped_haproxy(place, directives),
    };
    fs::write(configuration_path(place), text).expect("a configuration file");
}

async fn spawn(kind: ProxyKind, place: &Place) -> Process {
    let (name, flags, started) = match kind {
        ProxyKind::Haproxy => ("haproxy", ["-W", "-db", "-f"], HAPROXY_STARTED),
        _ => ("nginx", ["-e", "stderr", "-c"], NGINX_STARTED),
    };
    let mut command = Command::new(find_program(name));
    command.args(flags).arg(configuration_path(place));
    let mut master = Process::spawn(command.process_group(0));
    master.until_logged(started).await;
    master
}

/// Debian puts both programs in a folder that only root has on its `PATH`.
fn find_program(name: &str) -> PathBuf {
    let in_sbin = Path::new("/usr/sbin").join(name);
    if in_sbin.exists() {
        in_sbin
    } else {
        name.into()
    }
}

async fn is_listening(place: &Place) -> bool {
    TcpStream::connect(("127.0.0.1", place.port)).await.is_ok()
}
