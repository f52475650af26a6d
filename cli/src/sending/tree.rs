//! Finds what there is to send of a file or a folder. `--file` and `--transfer` share these rules.
//!
//! Links are followed, so a worker gets ordinary files. Everything here blocks.

use std::{
    ffi::OsStr,
    fs::{self, Metadata},
    io,
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::{Path, PathBuf},
};

use paceline_program::misuse;
use paceline_protocol::{Text, UploadId};
use paceline_usercode::files::check_name;
use serde_json::{Map, Value, json};

use crate::print;

/// Python makes these again wherever it runs.
const PYTHON_CACHE: &str = "__pycache__";
/// No more than this many things that are left out are named one by one.
const NAMED_OMISSIONS: usize = 20;

/// A file, or a folder that has nothing to send in it.
pub struct Found {
    /// Its path in the folder that the command runs in.
    pub name: Vec<u8>,
    /// Its path on this machine.
    pub path: PathBuf,
    pub metadata: Metadata,
}

impl Found {
    /// Adds it to the `files` of a `transfer` job's items, with its time. A folder has no upload.
    pub fn add_upload_to(&self, files: &mut Map<String, Value>, upload_id: Option<&UploadId>) {
        let modified = u32::try_from(self.metadata.mtime()).ok();
        self.add_to(files, json!({"upload_id": upload_id, "modified": modified}));
    }

    /// Adds it to a job's `files`. `entry` has the fields that give a file's content.
    pub fn add_to(&self, files: &mut Map<String, Value>, mut entry: Value) {
        if self.metadata.is_dir() {
            entry = json!({"folder": true});
        } else if self.metadata.mode() & 0o100 != 0 {
            // Without this field, the worker goes by whether the file starts with `#!`.
            entry["executable"] = true.into();
        }
        let key = String::from_utf8(self.name.clone()).unwrap_or_else(|_| {
            entry["name"] = json!(Text(self.name.clone()));
            // No real name starts with a slash, so this key is no other file's.
            format!("/{}", self.name.escape_ascii())
        });
        files.insert(key, entry);
    }
}

/// What is not sent, and why.
#[derive(Default)]
pub struct LeftOut {
    named: Vec<String>,
    others: usize,
}

impl LeftOut {
    fn add(&mut self, path: &Path, reason: &str) {
        if self.named.len() < NAMED_OMISSIONS {
            self.named.push(format!("{}: {reason}", path.display()));
        } else {
            self.others += 1;
        }
    }

    pub fn report(&self) {
        for omission in &self.named {
            print::note(format_args!("not sent: {omission}"));
        }
        if self.others > 0 {
            print::note(format_args!("not sent: {} more", self.others));
        }
    }
}

/// All that is to be sent of `path`, under `name`. It fails if that is more than `most` files and folders.
pub fn find(
    name: &[u8],
    path: &Path,
    most: usize,
    left_out: &mut LeftOut,
) -> anyhow::Result<Vec<Found>> {
    let mut search = Search {
        found: Vec::new(),
        parents: Vec::new(),
        most,
        left_out,
    };
    let metadata = fs::metadata(path).map_err(|error| refuse(path, error))?;
    search.visit(Found {
        name: name.into(),
        path: path.into(),
        metadata,
    })?;
    if search.found.len() > most {
        let cause = format!("it makes more than {most} files; pack them in an archive");
        return Err(refuse(path, cause));
    }
    Ok(search.found)
}

struct Search<'a> {
    found: Vec<Found>,
    /// The device and the inode of each folder that is being read.
    parents: Vec<(u64, u64)>,
    most: usize,
    left_out: &'a mut LeftOut,
}

impl Search<'_> {
    fn visit(&mut self, found: Found) -> anyhow::Result<()> {
        let is_run_folder = found.name.is_empty() && found.metadata.is_dir();
        if !is_run_folder {
            check_name(&found.name).map_err(misuse)?;
        }
        let count_before = self.found.len();
        if found.metadata.is_dir() {
            self.parents.push(identity(&found.metadata));
            self.visit_children(&found)?;
            self.parents.pop();
        }
        if self.found.len() == count_before && !is_run_folder {
            self.found.push(found);
        }
        Ok(())
    }

    fn visit_children(&mut self, folder: &Found) -> anyhow::Result<()> {
        let entries = fs::read_dir(&folder.path).and_then(|entries| {
            let names = entries.map(|entry| Ok(entry?.file_name()));
            names.collect::<io::Result<Vec<_>>>()
        });
        let mut file_names = entries.map_err(|error| refuse(&folder.path, error))?;
        file_names.sort();
        for file_name in file_names {
            if self.found.len() > self.most {
                break;
            }
            let path = folder.path.join(&file_name);
            let reason = match fs::metadata(&path) {
                _ if is_partial_file(&file_name) => {
                    "it is a returned file that has not arrived whole"
                }
                Err(_) if path.is_symlink() => "it is a link that leads nowhere",
                Err(error) => return Err(refuse(&path, error)),
                Ok(it) if it.is_dir() && file_name == PYTHON_CACHE => "it is Python's cache",
                Ok(it) if self.parents.contains(&identity(&it)) => {
                    "it links to a folder that holds it"
                }
                Ok(it) if !it.is_dir() && !it.is_file() => "it is a pipe, a socket or a device",
                Ok(metadata) => {
                    let separator: &[u8] = if folder.name.is_empty() { b"" } else { b"/" };
                    self.visit(Found {
                        name: [&folder.name, separator, file_name.as_bytes()].concat(),
                        path,
                        metadata,
                    })?;
                    continue;
                }
            };
            self.left_out.add(&path, reason);
        }
        Ok(())
    }
}

fn is_partial_file(file_name: &OsStr) -> bool {
    let name = file_name.as_bytes();
    name.starts_with(b".paceline-") && name.ends_with(b".partial")
}

fn identity(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

pub fn refuse(path: &Path, cause: impl std::fmt::Display) -> anyhow::Error {
    misuse(format!("{}: {cause}", path.display()))
}
