//! Where a job's roots are on this machine, and whether this worker may walk them.
//!
//! A root is resolved once, to a path without symbolic links that lies under an allowed folder. From then
//! on no link is followed, so none that is planted later can lead out.

use std::{
    ffi::OsStr,
    fs,
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use paceline_protocol::{ChunkError, Text};
use paceline_workload::AllowedPath;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::Outcome;
use crate::{paths, unit::Place};

pub struct Roots {
    allowed: Arc<[AllowedPath]>,
    located: Mutex<FxHashMap<Vec<u8>, Arc<[u8]>>>,
}

struct Found {
    local: Arc<[u8]>,
    metadata: fs::Metadata,
}

impl Roots {
    pub fn new(allowed: Arc<[AllowedPath]>) -> Self {
        Self {
            allowed,
            located: Mutex::default(),
        }
    }

    /// The places to start from, such that no entry is reached twice.
    ///
    /// A root under another is dropped, unless the walk `prunes` and so might not get there. Then it stays,
    /// and the outer one skips it.
    pub fn survey(&self, roots: &[Text], prunes: bool) -> Outcome<Vec<Place>> {
        let mut distinct: Vec<(&Text, Found)> = Vec::new();
        for root in roots {
            let found = self.find(&root.0)?;
            self.located
                .lock()
                .insert(root.0.clone(), found.local.clone());
            if distinct
                .iter()
                .all(|(_, earlier)| earlier.local != found.local)
            {
                distinct.push((root, found));
            }
        }
        let others = || distinct.iter().map(|(_, found)| found);
        let mut places = Vec::new();
        for (root, found) in &distinct {
            if !prunes && others().any(|outer| found.under(outer).is_some()) {
                continue;
            }
            let inner = others()
                .filter(|_| prunes)
                .filter_map(|inner| inner.under(found));
            places.push(Place {
                path: (*root).clone(),
                root_len: root.0.len(),
                root_inode: found.metadata.ino(),
                volume: others()
                    .take_while(|other| other.metadata.dev() != found.metadata.dev())
                    .count() as u64,
                trail: Vec::new(),
                skips: inner.map(|rest| Text(paths::join(&root.0, rest))).collect(),
            });
        }
        Ok(places)
    }

    /// Where a place's root is on this machine.
    pub fn locate(&self, place: &Place) -> Outcome<Arc<[u8]>> {
        let known = self.located.lock().get(place.root()).cloned();
        known.map_or_else(|| self.locate_afresh(place), Ok)
    }

    /// The same, for when something is missing: that may be the whole mount, and so this worker's fault.
    pub fn locate_afresh(&self, place: &Place) -> Outcome<Arc<[u8]>> {
        let Found { local, metadata } = self.find(place.root())?;
        let is_empty =
            || fs::read_dir(as_path(&local)).is_ok_and(|mut names| names.next().is_none());
        if metadata.ino() != place.root_inode && is_empty() {
            return Err(decline(
                &local,
                "is empty here, but not on another worker; is it mounted?",
            ));
        }
        self.located
            .lock()
            .insert(place.root().to_vec(), local.clone());
        Ok(local)
    }

    fn find(&self, root: &[u8]) -> Outcome<Found> {
        let mappings = self.allowed.iter().filter_map(|allowed| {
            Some((
                as_path(root).strip_prefix(&allowed.name).ok()?,
                &allowed.local,
            ))
        });
        let (rest, folder) = mappings
            .min_by_key(|(rest, _)| rest.as_os_str().len())
            .ok_or_else(|| decline(root, "is not under any --allow-path"))?;
        let mapped: PathBuf = folder.components().chain(rest.components()).collect();
        let unreadable = |error| {
            decline(
                mapped.as_os_str().as_bytes(),
                &format!("cannot be walked: {error}"),
            )
        };
        let real = fs::canonicalize(&mapped).map_err(unreadable)?;
        let covers = |allowed: &AllowedPath| {
            fs::canonicalize(&allowed.local).is_ok_and(|top| real.starts_with(top))
        };
        if !self.allowed.iter().any(covers) {
            return Err(decline(
                root,
                "leads, by a symbolic link, out of every --allow-path",
            ));
        }
        let metadata = fs::symlink_metadata(&real).map_err(unreadable)?;
        Ok(Found {
            local: real.as_os_str().as_bytes().into(),
            metadata,
        })
    }
}

impl Found {
    /// The way down to this root from another.
    fn under(&self, outer: &Self) -> Option<&[u8]> {
        paths::beneath(&self.local, &outer.local).filter(|rest| !rest.is_empty())
    }
}

fn as_path(path: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(path))
}

fn decline(path: &[u8], cause: &str) -> Box<ChunkError> {
    ChunkError::worker(format!("{} {cause}", paths::printable(path))).into()
}
