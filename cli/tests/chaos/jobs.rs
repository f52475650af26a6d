//! The jobs that the faults hit, and what they must give.

use std::{
    fs::{self, File},
    path::PathBuf,
    process::{Child, Stdio},
};

use paceline_harness::{Fleet, repository, until};
use paceline_protocol::{Base64, JobId};
use serde_json::{Value, json};

use crate::world::{TOOL, World};

const FOLLOWED_ITEMS: u64 = 100;

/// One job of each task type, and commands with short items, long items and large output.
pub fn one_of_each_kind(fleet: &Fleet) -> Vec<Value> {
    repository::generate(&fleet.path("repo"), 600, 20, 40);
    // The pickle of `builtins.bin`, in the one protocol that is text.
    let function = json!({"base64": Base64(b"cbuiltins\nbin\n.".into())});
    let numbers = json!({"start": 0, "step": 3, "count": 200_000});
    let command = |text: &str, items: u64| {
        let text = format!("{TOOL} && {text}");
        json!({"task_type": "command", "command": text, "range": {"end": items}})
    };
    vec![
        json!({"task_type": "pi", "points": 4e9, "seed": 1}),
        json!({"task_type": "mandelbrot", "resolution": 500, "max_iterations": 30000}),
        json!({"task_type": "complexity", "repo": fleet.path("repo")}),
        json!({"task_type": "walk", "path": "/usr/include"}),
        json!({"task_type": "python", "function": function, "python_version": python_version(), "range": numbers}),
        command("sleep 0.1 && seq {}", 300),
        command("sleep 4 && echo {}", 4),
        command("sleep 0.2 && seq {} 100000", 20),
    ]
}

fn python_version() -> String {
    let code = "import sys; print(*sys.version_info[:2], sep='.', end='')";
    let python = std::process::Command::new("python")
        .args(["-c", code])
        .output();
    String::from_utf8(python.expect("python; run scripts/test").stdout).unwrap()
}

pub async fn submit_all(fleet: &Fleet, jobs: &[Value]) -> Vec<JobId> {
    let mut ids = Vec::new();
    for job in jobs {
        ids.push(fleet.submit(job.clone()).await);
    }
    ids
}

/// All of a job's result and output that does not depend on when, or on how many workers, it ran.
#[derive(PartialEq)]
pub struct Product {
    result: Value,
    output: Vec<u8>,
}

pub async fn product(fleet: &Fleet, job: &JobId) -> Product {
    let status = fleet.finished(job).await;
    let mut result = status.result;
    for varying in ["workers", "as_of", "by_age"] {
        result.as_object_mut().unwrap().remove(varying);
    }
    let output = match status.job.task_type.as_str() {
        "pi" | "walk" => Vec::new(),
        // The bytes of a PNG depend on where its chunks were cut, but its pixels do not.
        "mandelbrot" => pixels(fleet.output(job, &[]).await),
        _ => fleet.output(job, &[]).await,
    };
    Product { result, output }
}

fn pixels(png: Vec<u8>) -> Vec<u8> {
    let decoder = png::Decoder::new(std::io::Cursor::new(png));
    let mut reader = decoder.read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut pixels).unwrap();
    pixels
}

/// `paceline run`, which streams a job's output through nginx while the faults go on.
pub struct Follower {
    process: Child,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Follower {
    /// Returns once its job exists, so that no restore can forget that job.
    pub async fn start(world: &World, job_id: &str) -> Self {
        let fleet = &world.fleet;
        let stdout = fleet.path("followed.out");
        let stderr = fleet.path("followed.err");
        let mut command = fleet.paceline(&["run", "-q", "command", "--job-id", job_id]);
        command.args(["--range", &FOLLOWED_ITEMS.to_string()]);
        command.args(["-c", "sleep 0.1 && echo {}"]);
        command.stdin(Stdio::null());
        command.stdout(File::create(&stdout).unwrap());
        command.stderr(File::create(&stderr).unwrap());
        let follower = Self {
            process: world.nginx.route(&mut command).spawn().unwrap(),
            stdout,
            stderr,
        };
        let job_id = job_id.parse().unwrap();
        until("the followed job exists", async || {
            fleet.admin.job_status(&job_id, 0.0).await.ok()
        })
        .await;
        follower
    }

    /// Waits for its end. It must have printed each line once.
    pub async fn check(mut self) {
        let ended = until("the follower ends", async || {
            self.process.try_wait().unwrap()
        });
        let is_success = ended.await.success();
        assert!(is_success, "{}", fs::read_to_string(&self.stderr).unwrap());
        let expected: String = (0..FOLLOWED_ITEMS)
            .map(|item| format!("{item}\n"))
            .collect();
        assert_eq!(fs::read_to_string(&self.stdout).unwrap(), expected);
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
