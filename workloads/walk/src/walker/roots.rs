//! Where a job's roots are on this machine, and whether this worker may walk them.
//!
//! A root is resolved once, to a path without symbolic links that lies under an allowed folder.
//! From then on no link is followed, so none that is planted later can lead out.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use paceline_protocol::{ChunkError, Text};
use paceline_workload::AllowedPath;
use parking_lot::Mutex;
use rustc_hash::FxHashMap;

use super::{outcome::Outcome, watch::Watch};
use crate::{
    paths::{self, as_path},
    unit::Place,
};

/// One job's roots on this machine.
pub struct Roots {
    allowed: Arc<[AllowedPath]>,
    /// The local path of each root that has been found, by the job's name for it.
    located: Mutex<FxHashMap<Vec<u8>, Arc<[u8]>>>,
}

/// A root on this machine.
struct Found {
    /// The job's name for it.
    path: Text,
    /// Its path here, without symbolic links.
    local: Arc<[u8]>,
    metadata: fs::Metadata,
}

/// A root to start from.
pub struct Surveyed {
    pub place: Place,
    /// Its path here, without symbolic links.
    pub local: Arc<[u8]>,
    /// Its file system's number on this machine.
    pub device: u64,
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
    /// A root under another is dropped, unless the walk `prunes` and so might not get there. Then
    /// it stays, and the outer one skips it.
    pub fn survey(&self, roots: &[Text], prunes: bool, watch: &Watch) -> Outcome<Vec<Surveyed>> {
        let mut distinct: Vec<Found> = Vec::new();
        for root in roots {
            let found = watch.during(&root.0, root.0.len(), || self.find(&root.0))?;
            self.remember(&found);
            if distinct.iter().all(|earlier| earlier.local != found.local) {
                distinct.push(found);
            }
        }
        let mut places = Vec::new();
        for found in &distinct {
            let mut skips = Vec::new();
            if prunes {
                for rest in distinct.iter().filter_map(|inner| inner.under(found)) {
                    skips.push(Text(paths::join(&found.path.0, rest)));
                }
            } else if distinct.iter().any(|outer| found.under(outer).is_some()) {
                continue;
            }
            // A file system's volume is the index of the first root that is on it.
            let is_on_another = |other: &&Found| other.metadata.dev() != found.metadata.dev();
            let volume = distinct.iter().take_while(is_on_another).count() as u64;
            let place = Place {
                path: found.path.clone(),
                root_len: found.path.0.len(),
                root_inode: found.metadata.ino(),
                volume,
                trail: Vec::new(),
                skips,
            };
            places.push(Surveyed {
                place,
                local: found.local.clone(),
                device: found.metadata.dev(),
            });
        }
        Ok(places)
    }

    /// Fails if every root is an empty directory here, as a mount point is with nothing mounted.
    pub fn check_not_all_empty(&self, roots: &[Text], watch: &Watch) -> Outcome<()> {
        let mut names = Vec::new();
        for root in roots {
            let found = watch.during(&root.0, root.0.len(), || self.find(&root.0))?;
            if !watch.during(&root.0, root.0.len(), || is_empty_directory(&found.local)) {
                return Ok(());
            }
            names.push(paths::printable(&found.local).to_string());
        }
        let message = format!(
            "there is nothing in {} here; is it mounted?",
            names.join(", ")
        );
        Err(ChunkError::suspecting_worker(message).into())
    }

    /// Where a place's root is on this machine.
    pub fn locate(&self, place: &Place) -> Outcome<Arc<[u8]>> {
        let known = self.located.lock().get(place.root()).cloned();
        known.map_or_else(|| self.locate_afresh(place), Ok)
    }

    /// Looks for a place's root again. The walk does this when something is missing, because the
    /// whole mount may be gone, and that is this worker's fault.
    pub fn locate_afresh(&self, place: &Place) -> Outcome<Arc<[u8]>> {
        let found = self.find(place.root())?;
        if found.metadata.ino() != place.root_inode && is_empty_directory(&found.local) {
            let cause = "is empty here, but not on another worker; is it mounted?";
            return Err(decline(&found.local, cause));
        }
        self.remember(&found);
        Ok(found.local)
    }

    /// Where a path is on this machine, as far as that is known without asking a file system.
    pub fn local_path(&self, path: &[u8], root_len: usize) -> Vec<u8> {
        let root = &path[..root_len];
        if let Some(local_root) = self.located.lock().get(root) {
            return paths::join(local_root, paths::beneath(path, root).unwrap_or_default());
        }
        match self.map_to_local(as_path(path)) {
            Some(mapped) => paths::of(&mapped).to_vec(),
            None => path.to_vec(),
        }
    }

    fn remember(&self, found: &Found) {
        let mut located = self.located.lock();
        located.insert(found.path.0.clone(), found.local.clone());
    }

    fn find(&self, root: &[u8]) -> Outcome<Found> {
        let Some(mapped) = self.map_to_local(as_path(root)) else {
            return Err(decline(root, "is not under any --allow-path"));
        };
        let unreadable = |error| {
            let cause = format!("cannot be walked: {error}");
            decline(paths::of(&mapped), &cause)
        };
        let real = fs::canonicalize(&mapped).map_err(unreadable)?;
        let covers = |allowed: &AllowedPath| {
            fs::canonicalize(&allowed.local).is_ok_and(|top| real.starts_with(top))
        };
        // The folder that the root is in goes first, since another one may be on a hung mount.
        let around = self
            .allowed
            .iter()
            .filter(|it| mapped.starts_with(&it.local));
        if !around.chain(self.allowed.iter()).any(covers) {
            let cause = "leads, by a symbolic link, out of every --allow-path";
            return Err(decline(root, cause));
        }
        Ok(Found {
            path: Text(root.to_vec()),
            local: paths::of(&real).into(),
            metadata: fs::symlink_metadata(&real).map_err(unreadable)?,
        })
    }

    /// A root's path on this machine, by the innermost allowed folder that it is under.
    fn map_to_local(&self, root: &Path) -> Option<PathBuf> {
        let mappings = self.allowed.iter().filter_map(|allowed| {
            let rest = root.strip_prefix(&allowed.name).ok()?;
            Some((&allowed.local, rest))
        });
        let (folder, rest) = mappings.min_by_key(|(_, rest)| rest.as_os_str().len())?;
        Some(folder.components().chain(rest.components()).collect())
    }
}

impl Found {
    /// The way down to this root from another.
    fn under(&self, outer: &Self) -> Option<&[u8]> {
        paths::beneath(&self.local, &outer.local).filter(|rest| !rest.is_empty())
    }
}

fn is_empty_directory(path: &[u8]) -> bool {
    fs::read_dir(as_path(path)).is_ok_and(|mut names| names.next().is_none())
}

/// An error that blames this worker, so that another gets the chunk.
fn decline(path: &[u8], cause: &str) -> Box<ChunkError> {
    ChunkError::worker(format!("{} {cause}", paths::printable(path))).into()
}
