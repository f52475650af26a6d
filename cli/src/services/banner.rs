//! What a scheduler prints at its start: lines that work when they are pasted.

use std::{
    io::{self, Write},
    path::Path,
};

use paceline_scheduler::{Access, DataDir};

pub fn print(access: &Access, hide_tokens: bool) {
    let Access {
        address,
        url,
        public_url,
        admin_token,
        worker_token,
        data_dir,
    } = access;
    let file = |name| quote(&data_dir.join(name));
    let (page, token) = if hide_tokens {
        (
            format!("{url}/"),
            format!("--token-file {}", file(DataDir::WORKER_TOKEN)),
        )
    } else {
        (
            format!("{url}/#token={}", admin_token.expose()),
            format!("--token {}", worker_token.expose()),
        )
    };
    let (worker, scheduler) = (worker_program(), public_url.as_ref().unwrap_or(url));
    let (ca_cert, admin_file) = (file(DataDir::CA_CERT), file(DataDir::ADMIN_TOKEN));
    let mut text = format!(
        "Paceline is listening on {address}, with its data in {}.\n\n\
         Watch it:\n  {page}\n\n\
         Add a worker:\n  {worker} --scheduler {scheduler} {token}\n\n\
         Create a job:\n  curl --cacert {ca_cert} -H \"Authorization: Bearer $(cat {admin_file})\" \
         {url}/api/create_job -d '{{\"task_type\": \"pi\", \"points\": 1e11}}'\n",
        data_dir.display()
    );
    if address.ip().is_loopback() {
        text += &format!(
            "\nOnly this machine can connect. To let others in, start with --listen 0.0.0.0:{}.\n",
            address.port()
        );
    }
    // Nobody need be reading.
    let _ = io::stdout().write_all(text.as_bytes());
}

/// `cargo run` builds only `paceline`, and puts nothing on the `PATH`.
fn worker_program() -> String {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let Ok(this) = std::env::current_exe() else {
        return "worker".into();
    };
    let beside = this.with_file_name("worker");
    let is_ours = |folder: std::path::PathBuf| {
        folder
            .join("worker")
            .canonicalize()
            .is_ok_and(|found| found == beside)
    };
    if std::env::split_paths(&path).any(is_ours) {
        "worker".into()
    } else if beside.is_file() || !this.ends_with("paceline") {
        quote(&beside)
    } else {
        format!("{} worker", quote(&this))
    }
}

fn quote(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text
        .chars()
        .all(|c| c.is_alphanumeric() || "/._-+".contains(c));
    if is_plain {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
