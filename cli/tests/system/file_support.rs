//! Helpers for the tests of files that are sent, stored and returned.

use std::{ffi::OsStr, fs, path::PathBuf, process::Command};

use paceline_client::LocalFile;
use paceline_harness::Proxy;
pub use paceline_harness::{bytes_in, files_in};
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::support::*;

pub const MIB: usize = 1 << 20;
/// A script that returns a file with other content than its item's.
pub const APPEND: &str = "{ cat {}; echo end; } > {}.out";

/// Bytes that no other seed gives.
pub fn noise(seed: u64, bytes: usize) -> Vec<u8> {
    let mut block = vec![0; bytes.min(MIB)];
    StdRng::seed_from_u64(seed).fill_bytes(&mut block);
    let mut content = block.repeat(bytes.div_ceil(MIB));
    content.truncate(bytes);
    // Each mebibyte differs, so that one in the wrong place is noticed.
    for (number, part) in content.chunks_mut(MIB).enumerate() {
        part[0] = number as u8;
    }
    content
}

pub fn sha256(content: &[u8]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    let hashed = LocalFile::from_path(file.path().into()).unwrap();
    hashed.sha256().to_string()
}

/// The submitter's folder. No worker runs in it.
pub struct Laptop(pub PathBuf);

impl Laptop {
    pub fn new(fleet: &Fleet) -> Self {
        let folder = fleet.path("laptop");
        fs::create_dir_all(&folder).unwrap();
        Self(folder)
    }

    pub fn path(&self, name: impl AsRef<OsStr>) -> PathBuf {
        self.0.join(name.as_ref())
    }

    pub fn write(&self, name: impl AsRef<OsStr>, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, content).unwrap();
        path
    }

    #[track_caller]
    pub fn read(&self, name: impl AsRef<OsStr>) -> String {
        String::from_utf8_lossy(&fs::read(self.path(name)).unwrap()).into()
    }

    /// Writes the files `in/0`, `in/1` and so on, and lists them in the file `list`.
    pub fn write_inputs(&self, sizes: &[usize]) {
        let mut list = String::new();
        for (number, &bytes) in sizes.iter().enumerate() {
            self.write(format!("in/{number}"), noise(number as u64, bytes));
            list += &format!("in/{number}\n");
        }
        self.write("list", list);
    }

    /// Checks that [`APPEND`] has run on each of those files.
    pub fn check_outputs(&self) {
        for name in self.read("list").lines() {
            let expected = [fs::read(self.path(name)).unwrap(), b"end\n".into()].concat();
            let returned = fs::read(self.path(format!("{name}.out")));
            assert!(returned.is_ok_and(|it| it == expected), "{name}");
        }
    }

    pub fn paceline(&self, fleet: &Fleet, arguments: &[&str]) -> Command {
        let mut command = fleet.paceline(arguments);
        command.current_dir(&self.0);
        command
    }

    /// `verb` is `run` or `submit`. The job runs the script on the files in `list`.
    pub fn transfer(&self, fleet: &Fleet, verb: &str, job: &str, script: &str) -> Command {
        let mut command = self.paceline(fleet, &[verb, "command", "--job-id", job, "-c", script]);
        command.args(["--transfer", "--items-file", "list"]);
        command
    }
}

/// Runs a command that must succeed without blocking the test's proxies, and gives all that it printed.
pub async fn succeed(command: &mut Command) -> String {
    ended_well(Process::spawn(command)).await
}

pub async fn ended_well(mut process: Process) -> String {
    assert!(process.wait().await.success(), "{}", process.log());
    process.log()
}

pub async fn worker_behind(fleet: &Fleet, name: &str, proxy: &Proxy, flags: &[&str]) -> Process {
    let url = proxy.url();
    fleet
        .worker(name, &[COMMANDS, &["--scheduler", &url], flags].concat())
        .await
}

pub fn blob_folder(fleet: &Fleet) -> PathBuf {
    fleet.scheduler.data_dir.join("blobs")
}

/// The file in the scheduler's folder that holds this content.
pub fn blob_of(fleet: &Fleet, content: &[u8]) -> PathBuf {
    let hash = sha256(content);
    blob_folder(fleet).join(&hash[..2]).join(hash)
}

pub async fn delete(fleet: &Fleet, job: &str) {
    let path = format!("/api/jobs/{job}");
    fleet.admin.delete(&path).await.unwrap();
}

/// Runs a transfer job on two workers. One of them is killed, and then the scheduler, while items run.
pub async fn transfer_through_crashes(fleet: &mut Fleet, laptop: &Laptop) {
    laptop.write_inputs(&[0, 100, 20_000, 300_000, 9 * MIB, 40_000, 50_000, 60_000]);
    let mut doomed = fleet.worker("doomed", COMMANDS).await;
    let go = fleet.path("go");
    let script = format!("{APPEND}; [ {{}} = in/0 ] || {}", gate(&go));
    let run = Process::spawn(&mut laptop.transfer(fleet, "run", "job", &script));
    until_true("a file is back while the job runs", async || {
        laptop.path("in/0.out").exists()
    })
    .await;
    assert!(until_running_on(fleet, &job_id("job"), "doomed").await);
    let _survivor = fleet.worker("survivor", COMMANDS).await;
    assert!(until_running_on(fleet, &job_id("job"), "survivor").await);
    doomed.kill();
    fleet.scheduler.restart().await;
    open(&go);
    assert_has(ended_well(run).await, "8 returned file(s) are in .");
    laptop.check_outputs();
}

/// A job that runs this script beside the file `f`.
pub fn with_file(text: &str, upload_id: &Value) -> Value {
    with(
        script(text),
        json!({"files": {"f": {"upload_id": upload_id}}}),
    )
}
