//! The `files` of a job, as the scheduler checks and keeps them.

use std::{collections::BTreeMap, io::Write};

use paceline_protocol::{Base64, Invalid, UploadId};
use paceline_workload::{Draft, Error, Host};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The name of the [`Plan::asset`](paceline_workload::Plan::asset) that [`write_asset`] answers.
pub const ASSET: &str = "files";
pub const MAX_FILES: usize = 10_000;
/// The most that a job's body may hold of its files. Larger ones are uploaded first.
pub const MAX_INLINE_BYTES: usize = 4 << 20;

/// The one record of this stream is the job's [`Files`], as JSON.
const STREAM: &str = "files";
const MAX_NAME_BYTES: usize = 1024;
/// The longest part of a name between two slashes.
const MAX_PART_BYTES: usize = 255;
/// How many names a job's shown `params` list.
const SHOWN_NAMES: usize = 20;

/// A job's `files`: contents by relative name.
pub type Files = BTreeMap<String, SentFile>;

/// One file to send. Unless it says otherwise, a file that starts with `#!` is executable.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected the file's text, {\"base64\": ...} or {\"upload_id\": ...}, the last two with an \
                 optional \"executable\""
)]
pub enum SentFile {
    Text(String),
    Bytes {
        base64: Base64,
        executable: Option<bool>,
    },
    Upload {
        upload_id: UploadId,
        executable: Option<bool>,
    },
}

/// What a plan keeps of its files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredFiles {
    /// Names these contents in a worker's cache. A chunk's params carry it.
    pub digest: String,
    /// The first few names, for the job's shown `params`.
    pub names: Vec<String>,
}

/// The digest for a chunk's params, if the job has files.
pub fn digest_of(files: Option<&StoredFiles>) -> Option<String> {
    files.map(|files| files.digest.clone())
}

/// The names for a job's shown `params`.
pub fn shown_names(files: Option<&StoredFiles>) -> &[String] {
    files.map_or(&[], |files| &files.names)
}

/// Checks a job's files and adds them to its draft.
pub fn store<P>(files: &Files, draft: &mut Draft<P>) -> Result<Option<StoredFiles>, Invalid> {
    if files.is_empty() {
        return Ok(None);
    }
    let refuse = |cause: String| Invalid::field("files", cause);
    check(files).map_err(refuse)?;

    for file in files.values() {
        if let SentFile::Upload { upload_id, .. } = file {
            draft.uploads.push(upload_id.clone());
        }
    }
    draft.uploads.sort();
    draft.uploads.dedup();

    let manifest = serde_json::to_vec(files).map_err(|error| refuse(error.to_string()))?;
    let digest = hex::encode(digest(&SHA256, &manifest));
    draft.edits.put(STREAM, 0..1, manifest);
    let names = files.keys().take(SHOWN_NAMES).cloned().collect();
    Ok(Some(StoredFiles { digest, names }))
}

/// Refuses files that are too many or too large, or that cannot all be written into one folder.
fn check(files: &Files) -> Result<(), String> {
    let count = files.len();
    if count > MAX_FILES {
        return Err(format!(
            "{count} files are more than {MAX_FILES}; send an archive"
        ));
    }
    let mut inline_bytes = 0;
    for (name, file) in files {
        check_name(name.as_bytes())?;
        let mut folders = name.match_indices('/').map(|(end, _)| &name[..end]);
        if let Some(folder) = folders.find(|folder| files.contains_key(*folder)) {
            return Err(format!(
                "{folder:?} cannot be both a file and the folder of {name:?}"
            ));
        }
        inline_bytes += match file {
            SentFile::Text(text) => text.len(),
            SentFile::Bytes { base64, .. } => base64.0.len(),
            SentFile::Upload { .. } => 0,
        };
    }
    if inline_bytes > MAX_INLINE_BYTES {
        return Err(format!(
            "{inline_bytes} bytes are more than the {MAX_INLINE_BYTES} that fit in a job; \
             send large files to POST /api/uploads and give their upload_id"
        ));
    }
    Ok(())
}

/// Gives a worker the job's [`Files`], as JSON.
pub fn write_asset(host: &dyn Host, out: &mut dyn Write) -> Result<(), Error> {
    let Some(manifest) = host.read(STREAM, 0..1)?.pop() else {
        return Err(Error::Failed("the job has no files".into()));
    };
    out.write_all(&manifest.data)?;
    Ok(())
}

/// Refuses a name that would not stay inside the folder that it is written to.
pub fn check_name(name: &[u8]) -> Result<(), String> {
    let parts = || name.split(|&byte| byte == b'/');
    let fault = if name.starts_with(b"/") || parts().any(|part| part == b"..") {
        "would leave its folder"
    } else if name.contains(&0) || parts().any(|part| matches!(part, b"" | b".")) {
        "is not a plain name"
    } else if name.len() > MAX_NAME_BYTES || parts().any(|part| part.len() > MAX_PART_BYTES) {
        "is too long"
    } else {
        return Ok(());
    };
    let shown = String::from_utf8_lossy(&name[..name.len().min(MAX_PART_BYTES)]);
    Err(format!(
        "the file name {shown:?} {fault}; use a relative name such as \"data/input.txt\""
    ))
}
