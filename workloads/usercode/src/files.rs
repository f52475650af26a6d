//! The `files` of a job, as the scheduler checks and keeps them.

use std::{
    collections::{BTreeMap, HashMap},
    io::Write,
};

use paceline_protocol::{Base64, Invalid, TRANSFER_CAPABILITY, Text, UploadId};
use paceline_workload::{Draft, Error, Host};
use ring::digest::{SHA256, digest};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::entry::{Entry, Source};

/// The name of the [`Plan::asset`](paceline_workload::Plan::asset) that [`write_asset`] answers.
pub const ASSET: &str = "files";
pub const MAX_FILES: usize = 10_000;
/// The most that a job's body may hold of its files. Larger ones are uploaded first.
pub const MAX_INLINE_BYTES: usize = 4 << 20;

/// The one record of this stream is the job's [`Files`], as JSON.
const STREAM: &str = "files";
pub const MAX_NAME_BYTES: usize = 1024;
/// The longest part of a name between two slashes.
pub const MAX_PART_BYTES: usize = 255;
/// How many names a job's shown `params` list.
const SHOWN_NAMES: usize = 20;

/// A job's `files`: contents by relative name.
pub type Files = BTreeMap<String, SentFile>;

/// One file or folder to send. Unless it says otherwise, a file that starts with `#!` is executable.
///
/// `name` is for a name that is not UTF-8, and takes the place of the key. `modified` is in seconds since 1970.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected the file's text, {\"base64\": ...} or {\"upload_id\": ...}, the last two with an \
                 optional \"executable\"; or {\"folder\": true}"
)]
pub enum SentFile {
    Text(String),
    Bytes {
        base64: Base64,
        executable: Option<bool>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        name: Option<Text>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        modified: Option<u32>,
    },
    Upload {
        upload_id: UploadId,
        executable: Option<bool>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        name: Option<Text>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        modified: Option<u32>,
    },
    /// A folder that holds a file need not be listed.
    Folder {
        folder: bool,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        name: Option<Text>,
    },
}

impl SentFile {
    /// Whether a worker without the capability `transfer` can read it.
    fn suits_any_worker(&self) -> bool {
        match self {
            Self::Text(_) => true,
            Self::Bytes { name, modified, .. } | Self::Upload { name, modified, .. } => {
                name.is_none() && modified.is_none()
            }
            Self::Folder { .. } => false,
        }
    }

    /// Its name in the job's folder, if it is listed under this key.
    pub fn name<'a>(&'a self, key: &'a str) -> &'a [u8] {
        let name = match self {
            Self::Text(_) => &None,
            Self::Bytes { name, .. } | Self::Upload { name, .. } | Self::Folder { name, .. } => {
                name
            }
        };
        name.as_ref().map_or(key.as_bytes(), |Text(name)| name)
    }

    pub fn to_entry(&self, key: &str) -> Entry {
        let (source, executable, modified) = match self.clone() {
            Self::Text(text) => (Source::Base64(Base64(text.into_bytes())), None, None),
            Self::Bytes {
                base64,
                executable,
                modified,
                ..
            } => (Source::Base64(base64), executable, modified),
            Self::Upload {
                upload_id,
                executable,
                modified,
                ..
            } => (Source::Upload(upload_id), executable, modified),
            Self::Folder { .. } => (Source::Folder, None, None),
        };
        Entry {
            name: Text(self.name(key).into()),
            source,
            executable,
            modified: modified.map(u64::from),
        }
    }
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
    check(files, MAX_FILES).map_err(refuse)?;
    let needs_capability = !files.values().all(SentFile::suits_any_worker);
    if needs_capability
        && !draft
            .capabilities
            .iter()
            .any(|it| it == TRANSFER_CAPABILITY)
    {
        draft.capabilities.push(TRANSFER_CAPABILITY.into());
    }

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
pub fn check(files: &Files, max_files: usize) -> Result<(), String> {
    let count = files.len();
    if count > max_files {
        return Err(format!(
            "{count} files are more than {max_files}; send an archive"
        ));
    }
    let mut inline_bytes = 0;
    let mut by_name = HashMap::with_capacity(count);
    for (key, file) in files {
        let name = file.name(key);
        check_name(name)?;
        if by_name.insert(name, file).is_some() {
            return Err(format!("two files have the name {:?}", shown(name)));
        }
        inline_bytes += match file {
            SentFile::Text(text) => text.len(),
            SentFile::Bytes { base64, .. } => base64.0.len(),
            SentFile::Folder { folder: false, .. } => {
                return Err(format!("{key:?} needs a content, or \"folder\": true"));
            }
            SentFile::Upload { .. } | SentFile::Folder { .. } => 0,
        };
    }
    let is_file = |name: &&[u8]| {
        let found = by_name.get(name);
        found.is_some_and(|file| !matches!(file, SentFile::Folder { .. }))
    };
    for name in files.iter().map(|(key, file)| file.name(key)) {
        if let Some(folder) = folders_of(name).find(is_file) {
            return Err(format!(
                "{:?} cannot be both a file and the folder of {:?}",
                shown(folder),
                shown(name)
            ));
        }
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

/// The files that a job was given. It blocks.
pub fn read(host: &dyn Host) -> Result<Files, Error> {
    match host.read(STREAM, 0..1)?.pop() {
        Some(manifest) => Ok(serde_json::from_slice(&manifest.data)?),
        None => Ok(Files::new()),
    }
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
    Err(format!(
        "the file name {:?} {fault}; use a relative name such as \"data/input.txt\"",
        shown(name)
    ))
}

/// The name of the file or folder that a relative path means, such as `a/b` for `./a//b/`.
pub fn name_of_path(path: &[u8]) -> Result<Vec<u8>, String> {
    let parts = path.split(|&byte| byte == b'/');
    let parts: Vec<_> = parts.filter(|part| !matches!(*part, b"" | b".")).collect();
    if path.starts_with(b"/") || parts.is_empty() {
        check_name(path)?;
    }
    let name = parts.join(&b'/');
    check_name(&name)?;
    Ok(name)
}

/// The folders that hold a name, outermost first: `a` and `a/b` for `a/b/c`.
pub fn folders_of(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    let slashes = (0..name.len()).filter(|&index| name[index] == b'/');
    slashes.map(|end| &name[..end])
}

/// A name as text for a message.
pub fn shown(name: &[u8]) -> String {
    String::from_utf8_lossy(&name[..name.len().min(MAX_PART_BYTES)]).into()
}
