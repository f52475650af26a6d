//! Sends the files that every item of a job gets, and lists of items.

use std::{
    collections::HashSet,
    ffi::{OsStr, OsString},
    fs::{self, File},
    io::{self, Read},
    os::unix::ffi::OsStrExt,
    path::{Component, Path, PathBuf},
};

use paceline_client::{Client, LocalFile};
use paceline_program::misuse;
use paceline_protocol::{Base64, Identity, UploadId};
use paceline_usercode::{
    files::{MAX_FILES, shown},
    run_blocking,
};
use serde_json::{Map, Value, json};

use super::tree::{self, Found, LeftOut, refuse};
use crate::{connection, temporary::TemporaryFile};

/// A file of up to this size travels in the job's body, and a larger one is uploaded.
const MAX_INLINE_FILE_BYTES: u64 = 64 << 10;
/// Once the body holds this much, small files are uploaded too.
const MAX_INLINE_TOTAL_BYTES: u64 = 2 << 20;

/// Uploads a file. The path `-` is standard input.
pub async fn upload(client: &Client, path: &Path) -> anyhow::Result<UploadId> {
    let owned_path = path.to_owned();
    let file = run_blocking(move || hash(&owned_path)).await?;
    Ok(upload_all(client, &[file]).await?.remove(0))
}

async fn upload_all(client: &Client, files: &[LocalFile]) -> anyhow::Result<Vec<UploadId>> {
    if !files.is_empty() {
        check_connection(client).await?;
    }
    Ok(connection::transfers(client, None).upload(files).await?)
}

/// A transfer waits for a scheduler that is away, so a wrong URL must be found before it.
pub(super) async fn check_connection(client: &Client) -> anyhow::Result<()> {
    client.get::<Identity>("/api/whoami").await?;
    Ok(())
}

/// An upload may have to be repeated, so a pipe is first copied to a temporary file. It blocks.
fn hash(path: &Path) -> anyhow::Result<LocalFile> {
    let hashed = if path == "-" {
        copy_to_temporary(io::stdin())
    } else if is_plain_file(path) {
        LocalFile::from_path(path.into())
    } else {
        File::open(path).and_then(copy_to_temporary)
    };
    hashed.map_err(|error| refuse(path, error))
}

/// Files such as those in `/proc` claim to be empty, and are not.
fn is_plain_file(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|it| it.is_file() && it.len() > 0)
}

fn copy_to_temporary(source: impl Read) -> io::Result<LocalFile> {
    LocalFile::from_file(TemporaryFile::copy_of(source)?)
}

/// Builds a job's `files` from a list of `[NAME=]PATH`. The paths are relative to `base`.
pub async fn gather(client: &Client, base: &Path, given: &[OsString]) -> anyhow::Result<Value> {
    gather_sources(
        client,
        given.iter().map(|text| Source::parse(text, base)).collect(),
    )
    .await
}

/// Builds a job's `files`, and uploads the large ones.
pub async fn gather_sources(client: &Client, sources: Vec<Source>) -> anyhow::Result<Value> {
    let Gathered {
        mut files,
        large,
        hashed,
    } = run_blocking(move || read(sources)).await?;
    for (found, upload_id) in large.iter().zip(upload_all(client, &hashed).await?) {
        found.add_to(&mut files, json!({"upload_id": upload_id}));
    }
    Ok(files.into())
}

#[derive(Default)]
struct Gathered {
    /// What travels in the job's body.
    files: Map<String, Value>,
    /// What is to be uploaded, and the same files with their hashes.
    large: Vec<Found>,
    hashed: Vec<LocalFile>,
}

/// It blocks.
fn read(sources: Vec<Source>) -> anyhow::Result<Gathered> {
    let mut left_out = LeftOut::default();
    let mut all = Vec::new();
    for source in sources {
        all.extend(tree::find(
            &source.name,
            &source.path,
            MAX_FILES,
            &mut left_out,
        )?);
    }
    if all.len() > MAX_FILES {
        let count = all.len();
        return Err(misuse(format!(
            "{count} files are more than {MAX_FILES}; send an archive"
        )));
    }
    left_out.report();

    let mut gathered = Gathered::default();
    let mut names = HashSet::new();
    let mut inline_bytes = 0;
    for found in all {
        if !names.insert(found.name.clone()) {
            let name = shown(&found.name);
            return Err(misuse(format!(
                "two files would be named {name}; name one with NAME=PATH"
            )));
        }
        let is_small = found.metadata.is_file() && found.metadata.len() <= MAX_INLINE_FILE_BYTES;
        // A file that claims to be empty would be copied for an upload, and that copy kept open.
        let has_room = inline_bytes < MAX_INLINE_TOTAL_BYTES || found.metadata.len() == 0;
        if found.metadata.is_dir() {
            found.add_to(&mut gathered.files, Value::Null);
        } else if is_small && has_room {
            let content = fs::read(&found.path).map_err(|error| refuse(&found.path, error))?;
            inline_bytes += content.len() as u64;
            found.add_to(
                &mut gathered.files,
                json!({"base64": Base64(content).encode()}),
            );
        } else {
            gathered.hashed.push(hash(&found.path)?);
            gathered.large.push(found);
        }
    }
    Ok(gathered)
}

/// A file or a folder that is to be sent.
pub struct Source {
    /// Its path in the folder that the command runs in. It is empty for that folder itself.
    pub name: Vec<u8>,
    /// Its path on this machine.
    pub path: PathBuf,
}

impl Source {
    /// Parses `[NAME=]PATH`. A file that exists is taken whole, even if its name has an `=`.
    fn parse(text: &OsStr, base: &Path) -> Self {
        let whole = base.join(text);
        let bytes = text.as_bytes();
        match bytes.iter().position(|&byte| byte == b'=') {
            Some(equals) if !whole.exists() => Self {
                name: bytes[..equals].into(),
                path: base.join(OsStr::from_bytes(&bytes[equals + 1..])),
            },
            _ => Self {
                name: default_name(text.as_ref()),
                path: whole,
            },
        }
    }
}

/// A path that stays under the current folder keeps its folders. Any other keeps only its last part.
fn default_name(path: &Path) -> Vec<u8> {
    let mut names = Vec::new();
    for part in path.components() {
        match part {
            Component::Normal(name) => names.push(name.as_bytes()),
            Component::CurDir => {}
            _ => return path.file_name().unwrap_or_default().as_bytes().into(),
        }
    }
    names.join(&b'/')
}

#[cfg(test)]
mod tests {
    fn default_name(path: &str) -> String {
        String::from_utf8(super::default_name(path.as_ref())).unwrap()
    }

    #[test]
    fn only_a_path_under_the_current_folder_keeps_its_folders() {
        assert_eq!(default_name("./data/in.csv"), "data/in.csv");
        assert_eq!(default_name("../data/in.csv"), "in.csv");
        assert_eq!(default_name("/data/in.csv"), "in.csv");
        assert_eq!(default_name("."), "");
        assert_eq!(default_name("data/.."), "");
    }
}
