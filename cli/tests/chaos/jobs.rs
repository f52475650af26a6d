//! The jobs that the faults hit, and what they must give.

use std::{
    fs::{self, File},
    path::PathBuf,
    process::{Child, Stdio},
};

use paceline_harness::{Fleet, repository, until};
use paceline_protocol::{Base64, JobId};
use serde_json::{Map, Value, json};

use crate::world::{TOOL, World};

const FOLLOWED_ITEMS: u64 = 100;
const TRANSFER_ITEMS: usize = 24;

/// One job of each task type, and commands with short items, long items, large output and their own files.
pub async fn one_of_each_kind(fleet: &Fleet) -> Vec<Value> {
    repository::generate(&fleet.path("repo"), 600, 20, 40);
    // The pickle of `builtins.bin`, in the one protocol that is text.
    let function = json!({"base64": Base64(b"cbuiltins\nbin\n.".into())});
    let numbers = json!({"start": 0, "step": 3, "count": 200_000});
    let command = |text: &str, items: u64| {
        let text = format!("{TOOL} && {text}");
        json!({"task_type": "command", "command": text, "range": {"end": items}})
    };
    let mut files = Map::new();
    for number in 0..TRANSFER_ITEMS {
        let upload_id = fleet.upload(transfer_input(number)).await;
        files.insert(format!("in/{number}"), json!({"upload_id": upload_id}));
    }
    let items: Vec<_> = files.keys().collect();
    // Each file gets a fixed time, so that the archive of them is always the same.
    let text = format!("{} && touch -d @1 {{}}.out", transfer_script());
    let transfer = json!({"task_type": "command", "command": text, "transfer": true, "items": items, "files": files});
    vec![
        transfer,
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

/// The sizes run from a few bytes to more than a megabyte.
fn transfer_input(number: usize) -> Vec<u8> {
    format!("{number}\n").repeat(1 + number.pow(4) * 2).into()
}

fn transfer_script() -> String {
    format!("{TOOL} && sleep 0.2 && tr 0-9 a-j < {{}} > {{}}.out")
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
        _ if status.params["transfer"] == true => fleet.output(job, &[("format", "tar")]).await,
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

/// `paceline run`, which streams a job's output or its files through nginx while the faults go on.
pub struct Follower {
    process: Child,
    stdout: PathBuf,
    stderr: PathBuf,
    /// Each file that it must write, with its content.
    expected: Vec<(PathBuf, Vec<u8>)>,
}

impl Follower {
    /// Follows a job that prints each of its items.
    pub async fn of_output(world: &World, job_id: &str) -> Self {
        let range = FOLLOWED_ITEMS.to_string();
        let flags = ["--range", &range, "-c", "sleep 0.1 && echo {}"];
        let mut follower = Self::start(world, job_id, &flags).await;
        let lines: String = (0..FOLLOWED_ITEMS)
            .map(|item| format!("{item}\n"))
            .collect();
        follower
            .expected
            .push((follower.stdout.clone(), lines.into()));
        follower
    }

    /// Follows a job that sends each item's file, and gets one back for it.
    pub async fn of_transfer(world: &World, job_id: &str) -> Self {
        let folder = world.fleet.path(job_id);
        fs::create_dir(&folder).unwrap();
        let mut flags = vec!["--transfer".into(), "-c".into(), transfer_script()];
        let mut expected = Vec::new();
        for number in 0..TRANSFER_ITEMS {
            let input = [job_id.as_bytes(), &transfer_input(number)].concat();
            fs::write(folder.join(number.to_string()), &input).unwrap();
            flags.push(format!("--item={job_id}/{number}"));
            let to_letter = |byte: u8| {
                if byte.is_ascii_digit() {
                    byte - b'0' + b'a'
                } else {
                    byte
                }
            };
            expected.push((
                folder.join(format!("{number}.out")),
                input.into_iter().map(to_letter).collect(),
            ));
        }
        let flags: Vec<_> = flags.iter().map(String::as_str).collect();
        let mut follower = Self::start(world, job_id, &flags).await;
        follower.expected = expected;
        follower
    }

    /// Returns once its job has all its items, so that no restore can forget those.
    async fn start(world: &World, job_id: &str, flags: &[&str]) -> Self {
        let fleet = &world.fleet;
        let stdout = fleet.path(&format!("{job_id}.out"));
        let stderr = fleet.path(&format!("{job_id}.err"));
        let mut command = fleet.paceline(&["run", "-q", "command", "--job-id", job_id]);
        command.args(flags);
        command.stdin(Stdio::null());
        command.stdout(File::create(&stdout).unwrap());
        command.stderr(File::create(&stderr).unwrap());
        let follower = Self {
            process: world.nginx.route(&mut command).spawn().unwrap(),
            stdout,
            stderr,
            expected: Vec::new(),
        };
        let job_id = job_id.parse().unwrap();
        until("the followed job has its items", async || {
            fleet
                .admin
                .job_status(&job_id, 0.0)
                .await
                .ok()?
                .job
                .items_total
        })
        .await;
        follower
    }

    /// Waits for its end. It must have written all that is expected.
    pub async fn check(mut self) {
        let ended = until("the follower ends", async || {
            self.process.try_wait().unwrap()
        });
        let is_success = ended.await.success();
        assert!(is_success, "{}", fs::read_to_string(&self.stderr).unwrap());
        for (path, content) in &self.expected {
            assert!(
                fs::read(path).is_ok_and(|it| it == *content),
                "{}",
                path.display()
            );
        }
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
