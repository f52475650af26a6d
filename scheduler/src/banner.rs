//! What a scheduler prints at its start: lines that work when they are pasted.

use std::{
    io::{self, Write},
    path::Path,
};

use paceline_program::{
    data_dir::{ADMIN_TOKEN, CA_CERT, WORKER_TOKEN},
    shell_join, shell_quote,
};

use crate::{
    join::{JoinLine, way_to},
    scheduler::Access,
};

pub fn print(access: &Access, hide_tokens: bool, worker_flags: &[String]) {
    let Access { address, url, .. } = access;
    let page = if hide_tokens {
        format!("{url}/")
    } else {
        format!("{url}/#token={}", access.admin_token.expose())
    };
    let mut text = format!(
        "Paceline is listening on {address}, with its data in {}.\n\n\
         Watch it:\n  {page}\n\n\
         Add a worker:\n  {}\n\n\
         Create a job:\n  {}\n\n\
         {}\n",
        access.data_dir.display(),
        worker_line(access, hide_tokens, worker_flags),
        curl_line(access),
        join_advice(access, hide_tokens, worker_flags)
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

fn url_for_workers(access: &Access) -> &String {
    access.join.public_url.as_ref().unwrap_or(&access.url)
}

fn join_advice(access: &Access, hide_tokens: bool, worker_flags: &[String]) -> String {
    if hide_tokens {
        let command = format!("paceline join-line {}", shell_join(worker_flags));
        return format!(
            "Get a line to paste on any other machine:\n  {}",
            command.trim_end()
        );
    }
    let line = JoinLine {
        urls: std::slice::from_ref(url_for_workers(access)),
        token: &access.worker_token,
        authority: &access.join.authority,
        verified_names: &access.join.verified_names,
        is_behind_proxy: false,
        as_service: false,
        worker_flags,
    };
    format!(
        "Add a machine that does not have Paceline, by pasting this line on it:\n  {}",
        line.text()
    )
}

fn worker_line(access: &Access, hide_tokens: bool, worker_flags: &[String]) -> String {
    let token_flag = if hide_tokens {
        format!("--token-file {}", data_file(access, WORKER_TOKEN))
    } else {
        format!("--token {}", access.worker_token.expose())
    };
    let line = format!(
        "{} --scheduler {} {token_flag} {}",
        worker_command(),
        shell_quote(url_for_workers(access)),
        shell_join(worker_flags)
    );
    line.trim_end().into()
}

/// It works with the operator's own certificate too, whichever names and authority that has.
fn curl_line(access: &Access) -> String {
    let target = way_to(&access.url, &access.join.verified_names) + "/api/create_job";
    let target: Vec<_> = target.split(' ').collect();
    format!(
        r#"curl --cacert {} -H "Authorization: Bearer $(cat {})" {} -d '{{"task_type": "pi", "points": 1e11}}'"#,
        data_file(access, CA_CERT),
        data_file(access, ADMIN_TOKEN),
        shell_join(&target)
    )
}

fn data_file(access: &Access, name: &str) -> String {
    quote_path(&access.data_dir.join(name))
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
        format!("{} worker", quote_path(&this_program))
    } else {
        quote_path(&worker)
    }
}

fn is_on_path(worker: &Path) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    std::env::split_paths(&path)
        .filter_map(|folder| folder.join("worker").canonicalize().ok())
        .any(|found| found == worker)
}

fn quote_path(path: &Path) -> String {
    shell_quote(&path.to_string_lossy())
}
