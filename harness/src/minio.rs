//! A real S3 server, MinIO, with one bucket.

use std::{
    ffi::OsString,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use crate::{ports::free_port, process::Process};

const BUCKET: &str = "bucket";
const USER: &str = "paceline";
const PASSWORD: &str = "not-a-secret";

pub struct Minio {
    pub port: u16,
    _process: Process,
    folder: TempDir,
}

impl Minio {
    /// The value of `--blob-store`.
    pub const BLOB_STORE: &str = "s3://bucket/some/prefix";

    pub async fn start() -> Self {
        let folder = TempDir::new().expect("a folder");
        let data = folder.path().join("data");
        fs::create_dir_all(data.join(BUCKET)).expect("a bucket");
        let port = free_port();
        let mut command = Command::new("minio");
        command.args(["server", "--address", &format!("127.0.0.1:{port}")]);
        command.arg(data).env("HOME", folder.path());
        command.env("MINIO_ROOT_USER", USER);
        command.env("MINIO_ROOT_PASSWORD", PASSWORD);
        // With these on, it would dial its makers and listen on a second port.
        for feature in ["MINIO_UPDATE", "MINIO_BROWSER", "MINIO_CALLHOME_ENABLE"] {
            command.env(feature, "off");
        }
        let mut process = Process::spawn(&mut command);
        process.until_logged("API: http").await;
        Self {
            port,
            _process: process,
            folder,
        }
    }

    /// What a scheduler needs to reach it at this port, which is its own or a proxy's.
    pub fn variables(port: u16) -> Vec<(&'static str, OsString)> {
        vec![
            (
                "AWS_ENDPOINT_URL",
                format!("http://127.0.0.1:{port}").into(),
            ),
            ("AWS_ACCESS_KEY_ID", USER.into()),
            ("AWS_SECRET_ACCESS_KEY", PASSWORD.into()),
        ]
    }

    /// The folder in which MinIO keeps each object.
    pub fn objects(&self) -> Vec<PathBuf> {
        folders_with_metadata(&self.folder.path().join("data").join(BUCKET))
    }

    /// Puts this text in the place of the bucket's first object.
    pub fn overwrite_first(&self, text: &str) {
        let object = self.objects().remove(0);
        let key = object.strip_prefix(self.folder.path().join("data"));
        let key = key.expect("an object's path").display();
        let mut curl = Command::new("curl");
        curl.args(["-fsS", "--noproxy", "*", "-X", "PUT", "--data-binary", text]);
        curl.args(["--aws-sigv4", "aws:amz:us-east-1:s3"]);
        curl.args(["--user", &format!("{USER}:{PASSWORD}")]);
        curl.args(["-H", "x-amz-content-sha256: UNSIGNED-PAYLOAD"]);
        curl.arg(format!("http://127.0.0.1:{}/{key}", self.port));
        assert!(curl.status().expect("curl").success());
    }

    /// How many uploads in parts have been begun, and neither finished nor aborted.
    pub fn unfinished_uploads(&self) -> usize {
        folders_with_metadata(&self.folder.path().join("data/.minio.sys/multipart")).len()
    }
}

fn folders_with_metadata(folder: &Path) -> Vec<PathBuf> {
    if folder.join("xl.meta").exists() {
        return vec![folder.into()];
    }
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .flat_map(|entry| folders_with_metadata(&entry.path()))
        .collect()
}
