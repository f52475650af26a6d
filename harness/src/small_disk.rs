//! A small disk that only one process and its children see, and that a test can fill.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    process::Command,
};

use crate::process::Process;

/// A tmpfs in a mount namespace of its own, so it goes when its process does.
pub struct SmallDisk {
    /// The file that takes up the free space, as this process reaches it.
    filler: PathBuf,
}

impl SmallDisk {
    /// Starts the command with a disk of this size at `folder`. A user who is not root needs a system that
    /// allows user namespaces.
    pub async fn spawn(command: &Command, folder: &Path, megabytes: u32) -> (Process, Self) {
        fs::create_dir_all(folder).expect("a folder");
        let mut unshare = Command::new("unshare");
        if !rustix::process::geteuid().is_root() {
            unshare.arg("--map-root-user");
        }
        let mount = format!("mount -t tmpfs -o size={megabytes}m tmpfs \"$0\"");
        let script = format!("{mount} && echo mounted && exec \"$@\"");
        unshare.args(["--mount", "sh", "-c", &script]).arg(folder);
        unshare.arg(command.get_program()).args(command.get_args());
        for (name, value) in command.get_envs() {
            match value {
                Some(value) => unshare.env(name, value),
                None => unshare.env_remove(name),
            };
        }
        let mut process = Process::spawn(&mut unshare);
        process.until_logged("mounted").await;
        let pid = process.pid().as_raw_nonzero();
        let filler = format!("/proc/{pid}/root{}/filler", folder.display());
        let disk = Self {
            filler: filler.into(),
        };
        (process, disk)
    }

    pub fn fill(&self) {
        let mut filler = File::create(&self.filler).expect("a file");
        let error = io::copy(&mut io::repeat(0).take(u64::MAX), &mut filler).unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::StorageFull);
    }

    pub fn free(&self) {
        fs::remove_file(&self.filler).expect("a disk that was filled");
    }
}
