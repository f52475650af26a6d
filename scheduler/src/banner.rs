//! What a scheduler prints at its start: lines that work when they are pasted.

use std::{
    io::{self, Write},
    path::Path,
};

use paceline_program::data_dir::{ADMIN_TOKEN, CA_CERT, WORKER_TOKEN};

use crate::scheduler::Access;

pub fn print(access: &Access, hide_tokens: bool) {
    let Access { address, url, .. } = access;
    let data_file = |name| shell_quote(&access.data_dir.join(name));
    let page = if hide_tokens {
        format!("{url}/")
    } else {
        format!("{url}/#token={}", access.admin_token.expose())
    };
    let token_flag = if hide_tokens {
        format!("--token-file {}", data_file(WORKER_TOKEN))
    } else {
        format!("--token {}", access.worker_token.expose())
    };
    let worker = worker_command();
    let url_for_workers = access.public_url.as_ref().unwrap_or(url);
    let ca_cert = data_file(CA_CERT);
    let admin_file = data_file(ADMIN_TOKEN);
    let mut text = format!(
        "Paceline is listening on {address}, with its data in {}.\n\n\
         Watch it:\n  {page}\n\n\
         Add a worker:\n  {worker} --scheduler {url_for_workers} {token_flag}\n\n\
         Create a job:\n  curl --cacert {ca_cert} -H \"Authorization: Bearer $(cat {admin_file})\" \
         {url}/api/create_job -d '{{\"task_type\": \"pi\", \"points\": 1e11}}'\n",
        access.data_dir.display()
    );
    if address.ip().is_loopback() {
        text += &format!(
            "\nOnly this machine can connect. To let others in, start with --listen 0.0.0.0:{}.\n",
            address.port()
        );
    }
    // A closed standard output is no reason to stop serving.
    let _ = io::stdout().write_all(text.as_bytes());
}

/// The shell words that start a worker. After `cargo run`, `worker` is not on the `PATH` and may not be built.
fn worker_command() -> String {
    let Ok(this_program) = std::env::current_exe() else {
        return "worker".into();
    };
    let worker = this_program.with_file_name("worker");
    if this_program.ends_with("paceline-scheduler") {
        "cargo run -p paceline-worker --".into()
    } else if is_on_path(&worker) {
        "worker".into()
    } else if this_program.ends_with("paceline") && !worker.is_file() {
        format!("{} worker", shell_quote(&this_program))
    } else {
        shell_quote(&worker)
    }
}

fn is_on_path(worker: &Path) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path)
        .filter_map(|folder| folder.join("worker").canonicalize().ok())
        .any(|found| found == worker)
}

fn shell_quote(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = |c: char| c.is_alphanumeric() || "/._-+".contains(c);
    if text.chars().all(is_plain) {
        text.into()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
