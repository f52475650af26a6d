//! The files and folders that are the items of a `transfer` job.

use std::{ffi::OsStr, fs::File, os::unix::ffi::OsStrExt, path::PathBuf};

use paceline_command::MAX_FILES_OF_ITEM;
use paceline_program::misuse;
use paceline_protocol::Text;
use paceline_usercode::files::name_of_path;

use super::tree::{self, Found, LeftOut, refuse};

/// Items whose files have been looked at. Everything here blocks.
pub struct ItemFiles {
    /// The folder that the items are relative to.
    base: PathBuf,
    pub items: Vec<Text>,
    /// The size of all their files.
    pub bytes: u64,
}

impl ItemFiles {
    /// Refuses a list with an item that could not be sent, before any job has been made of it.
    pub fn check(base: PathBuf, items: Vec<Text>) -> anyhow::Result<Self> {
        let mut checked = Self {
            base,
            items,
            bytes: 0,
        };
        let mut left_out = LeftOut::default();
        for item in &checked.items {
            for found in checked.find(item, &mut left_out)? {
                if found.metadata.is_file() {
                    File::open(&found.path).map_err(|error| refuse(&found.path, error))?;
                    checked.bytes += found.metadata.len();
                }
            }
        }
        left_out.report();
        Ok(checked)
    }

    /// What is to be sent of one item, as it is now.
    pub(super) fn find(&self, item: &Text, left_out: &mut LeftOut) -> anyhow::Result<Vec<Found>> {
        let name = name_of_path(&item.0).map_err(|cause| {
            misuse(format!(
                "with --transfer, each item is a path below the current folder, but {cause}"
            ))
        })?;
        let path = self.base.join(OsStr::from_bytes(&item.0));
        let found = tree::find(&name, &path, MAX_FILES_OF_ITEM, left_out)?;
        if found
            .iter()
            .any(|it| !it.metadata.is_file() && !it.metadata.is_dir())
        {
            return Err(refuse(&path, "it is a pipe, a socket or a device"));
        }
        Ok(found)
    }
}
