//! Sends the local files that a job names.

use std::{
    fs::{self, File},
    io::{self, Read},
    os::unix::fs::PermissionsExt,
    path::{Component, Path, PathBuf},
};

use paceline_client::Client;
use paceline_protocol::{Base64, UploadId};
use serde_json::{Map, Value, json};

use paceline_program::misuse;

use crate::connection::RETRY_PERIOD;

const UPLOADS: &str = "/api/uploads";
/// A file of up to this size travels in the job's body, and a larger one is uploaded.
const MAX_INLINE_FILE_BYTES: u64 = 64 << 10;
/// Once the body holds this much, small files are uploaded too.
const MAX_INLINE_TOTAL_BYTES: u64 = 2 << 20;
/// This is one more than a job may have, so that the scheduler refuses the job and names the limit.
const MAX_GATHERED_FILES: usize = 10_001;

/// Uploads a file. The path `-` is standard input.
pub async fn upload(client: &Client, path: &Path) -> anyhow::Result<UploadId> {
    let owned_path = path.to_owned();
    let opened = tokio::task::spawn_blocking(move || open_seekable(&owned_path)).await?;
    let file = opened.map_err(|error| refuse(path, error))?;
    let uploaded = match client.upload(UPLOADS, file.try_clone()?).await {
        // The same content gets the same id, so an upload is safe to repeat.
        Err(error) if error.may_have_acted() => {
            client
                .retrying_for(RETRY_PERIOD)
                .upload(UPLOADS, file)
                .await
        }
        answer => answer,
    };
    Ok(uploaded?.upload_id)
}

/// An upload may have to be repeated, so a pipe is first copied to a temporary file.
fn open_seekable(path: &Path) -> io::Result<File> {
    if path == "-" {
        return copy_to_temporary(io::stdin());
    }
    let file = File::open(path)?;
    if file.metadata()?.is_file() {
        Ok(file)
    } else {
        copy_to_temporary(file)
    }
}

fn copy_to_temporary(mut source: impl Read) -> io::Result<File> {
    let mut file = tempfile::tempfile()?;
    io::copy(&mut source, &mut file)?;
    Ok(file)
}

/// Builds a job's `files` from a list of `[NAME=]PATH`. The paths are relative to `base`.
pub async fn gather(client: &Client, base: &Path, given: &[String]) -> anyhow::Result<Value> {
    let mut pending: Vec<_> = given.iter().map(|text| Entry::parse(text, base)).collect();
    let mut files = Map::new();
    let mut inline_bytes = 0;
    while files.len() < MAX_GATHERED_FILES
        && let Some(entry) = pending.pop()
    {
        let unreadable = |error| refuse(&entry.path, error);
        let metadata = fs::metadata(&entry.path).map_err(unreadable)?;
        if metadata.is_dir() {
            pending.extend(entry.children().map_err(unreadable)?);
            continue;
        }
        let mut file = json!({"executable": metadata.permissions().mode() & 0o100 != 0});
        let is_small = metadata.is_file() && metadata.len() <= MAX_INLINE_FILE_BYTES;
        if is_small && inline_bytes < MAX_INLINE_TOTAL_BYTES {
            inline_bytes += metadata.len();
            file["base64"] = json!(Base64(fs::read(&entry.path).map_err(unreadable)?));
        } else {
            file["upload_id"] = json!(upload(client, &entry.path).await?);
        }
        if files.contains_key(&entry.name) {
            return Err(misuse(format!(
                "two files would be named {}; name one with NAME=PATH",
                entry.name
            )));
        }
        files.insert(entry.name, file);
    }
    Ok(files.into())
}

/// A file or a folder that is to be sent.
struct Entry {
    /// Its path in the folder that the command runs in. It is empty for that folder itself.
    name: String,
    /// Its path on this machine.
    path: PathBuf,
}

impl Entry {
    /// Parses `[NAME=]PATH`. A file that exists is taken whole, even if its name has an `=`.
    fn parse(text: &str, base: &Path) -> Self {
        let whole = base.join(text);
        match text.split_once('=') {
            Some((name, path)) if !whole.exists() => Self {
                name: name.into(),
                path: base.join(path),
            },
            _ => Self {
                name: default_name(text),
                path: whole,
            },
        }
    }

    fn children(&self) -> io::Result<Vec<Self>> {
        let mut children = Vec::new();
        for child in fs::read_dir(&self.path)? {
            let child = child?;
            let Ok(file_name) = child.file_name().into_string() else {
                return Err(io::Error::other("a name in it is not UTF-8"));
            };
            let name = if self.name.is_empty() {
                file_name
            } else {
                format!("{}/{file_name}", self.name)
            };
            children.push(Self {
                name,
                path: child.path(),
            });
        }
        Ok(children)
    }
}

/// A path that stays under the current folder keeps its folders. Any other keeps only its last part.
fn default_name(path: &str) -> String {
    let path = Path::new(path);
    let mut names = Vec::new();
    for part in path.components() {
        match part {
            Component::Normal(name) => names.push(name.to_string_lossy()),
            Component::CurDir => {}
            _ => {
                return path
                    .file_name()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .into();
            }
        }
    }
    names.join("/")
}

fn refuse(path: &Path, error: io::Error) -> anyhow::Error {
    misuse(format!("{}: {error}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::default_name;

    #[test]
    fn only_a_path_under_the_current_folder_keeps_its_folders() {
        assert_eq!(default_name("./data/in.csv"), "data/in.csv");
        assert_eq!(default_name("../data/in.csv"), "in.csv");
        assert_eq!(default_name("/data/in.csv"), "in.csv");
        assert_eq!(default_name("."), "");
        assert_eq!(default_name("data/.."), "");
    }
}
