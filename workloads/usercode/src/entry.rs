//! One file or folder that a worker puts in a job's folder.

use std::{
    ffi::OsStr,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use paceline_protocol::{Base64, Text, UploadId};
use serde::{Deserialize, Serialize};

/// The inputs of a `transfer` job's items are stored in this form.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    pub name: Text,
    pub source: Source,
    /// With none, a file is executable if it starts with `#!`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub executable: Option<bool>,
    /// In seconds since 1970.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub modified: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Folder,
    Base64(Base64),
    Upload(UploadId),
    /// A range of an upload that holds several files.
    Part {
        upload_id: UploadId,
        offset: u64,
        bytes: u64,
    },
}

impl Entry {
    pub fn upload_id(&self) -> Option<&UploadId> {
        match &self.source {
            Source::Upload(upload_id) | Source::Part { upload_id, .. } => Some(upload_id),
            Source::Folder | Source::Base64(_) => None,
        }
    }

    pub fn path_in(&self, folder: &Path) -> PathBuf {
        folder.join(OsStr::from_bytes(&self.name.0))
    }
}
