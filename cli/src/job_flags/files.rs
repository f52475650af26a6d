//! Sends the local files that a job names.

use std::{
    fs::{self, File},
    io::{self, Read},
    os::unix::fs::PermissionsExt,
    path::{Component, Path},
};

use paceline_client::Client;
use paceline_protocol::{Base64, UploadId};
use serde_json::{Map, Value, json};

use paceline_program::misuse;

/// Small files travel in the job's body, up to this much in all.
const INLINE_FILE_BYTES: u64 = 64 << 10;
const INLINE_BYTES: u64 = 2 << 20;
/// One more than a job may have, which the scheduler then says.
const ENOUGH_FILES: usize = 10_001;

/// `-` is standard input. What can be read only once is kept in a temporary file, so that it can be sent again.
pub async fn upload(client: &Client, path: &Path) -> anyhow::Result<UploadId> {
    let spool = |mut source: Box<dyn Read>| {
        let mut file = tempfile::tempfile()?;
        io::copy(&mut source, &mut file).map(|_| file)
    };
    let given = path.to_owned();
    let open = tokio::task::spawn_blocking(move || {
        if given == Path::new("-") {
            return spool(Box::new(io::stdin()));
        }
        let file = File::open(given)?;
        if file.metadata()?.is_file() {
            Ok(file)
        } else {
            spool(Box::new(file))
        }
    });
    let file = open
        .await?
        .map_err(|error| misuse(format!("{}: {error}", path.display())))?;
    Ok(client.upload("/api/uploads", file).await?.upload_id)
}

/// A job's `files`, from a list of `[NAME=]PATH` that is relative to `base`.
pub async fn gather(client: &Client, base: &Path, given: &[String]) -> anyhow::Result<Value> {
    let mut waiting = Vec::new();
    for given in given {
        let named = given.split_once('=').filter(|_| !base.join(given).exists());
        let (name, path) = named.map_or_else(
            || (default_name(given), given.as_str()),
            |(name, path)| (name.into(), path),
        );
        waiting.push((name, base.join(path)));
    }
    let (mut files, mut inline_bytes) = (Map::new(), 0);
    while let Some((name, path)) = waiting.pop().filter(|_| files.len() < ENOUGH_FILES) {
        let refuse = |error: io::Error| misuse(format!("{}: {error}", path.display()));
        let metadata = fs::metadata(&path).map_err(refuse)?;
        if metadata.is_dir() {
            for entry in fs::read_dir(&path).map_err(refuse)? {
                let entry = entry.map_err(refuse)?;
                let own = entry
                    .file_name()
                    .into_string()
                    .map_err(|_| refuse(io::Error::other("a name in it is not UTF-8")))?;
                waiting.push((
                    if name.is_empty() {
                        own
                    } else {
                        format!("{name}/{own}")
                    },
                    entry.path(),
                ));
            }
            continue;
        }
        let mut file = json!({"executable": metadata.permissions().mode() & 0o100 != 0});
        if metadata.is_file() && metadata.len() <= INLINE_FILE_BYTES && inline_bytes < INLINE_BYTES
        {
            inline_bytes += metadata.len();
            file["base64"] = json!(Base64(fs::read(&path).map_err(refuse)?));
        } else {
            file["upload_id"] = json!(upload(client, &path).await?);
        }
        if files.insert(name.clone(), file).is_some() {
            return Err(misuse(format!(
                "two files would be named {name}; name one with NAME=PATH"
            )));
        }
    }
    Ok(files.into())
}

/// A path that stays under this folder keeps its folders; any other keeps only its last part.
fn default_name(path: &str) -> String {
    let parts: Vec<_> = Path::new(path)
        .components()
        .filter(|&part| part != Component::CurDir)
        .collect();
    let is_plain = |part: &&Component| matches!(part, Component::Normal(_));
    let from = if parts.iter().all(|part| is_plain(&part)) {
        0
    } else {
        parts.len() - 1
    };
    parts[from..]
        .iter()
        .filter(is_plain)
        .map(|part| part.as_os_str().to_string_lossy())
        .collect::<Vec<_>>()
        .join("/")
}
