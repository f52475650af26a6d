//! The folder that holds a job's files, and what its commands write there. Everything here blocks.
//!
//! In a `transfer` job, each item's input is put there, and all but the job's own files is removed after the item.
//! In any other job, what an item writes stays for the slot's next items, and may be returned whenever it changes.

use std::{
    collections::HashMap,
    ffi::OsStr,
    fs::{self, DirEntry, File, Metadata},
    io,
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::{Path, PathBuf},
    time::Duration,
};

use paceline_protocol::Text;
use paceline_usercode::{
    entry::{Entry, Source},
    files::{folders_of, shown},
    remove_tree,
};

use super::output_dir::{self, Choice, Listing};
use crate::fields::NewFiles;

/// Python makes these beside any module that it imports.
const PYTHON_CACHE: &str = "__pycache__";
/// Every item's end looks at every file, so a folder is emptied once this many items have added to it.
const MOST_ADDITIONS: u32 = 500;

pub struct RunFolder {
    root: PathBuf,
    /// The job's `files`, and the folders that hold them. They are never returned.
    shared: Versions,
    /// The current item's input, or what has been returned already.
    known: Versions,
    /// How many items have added a name to `known`.
    additions: u32,
    /// Whether a command has changed or removed one of the job's own files.
    has_altered_files: bool,
    pub is_transfer: bool,
    pub new_files: NewFiles,
    /// Set once commands have written more files here than can be listed.
    pub is_ignored: bool,
}

/// By name.
type Versions = HashMap<Vec<u8>, Version>;

/// Differs once a file has been written to or replaced.
#[derive(Clone, Copy, PartialEq)]
enum Version {
    Folder,
    Other {
        inode: u64,
        bytes: u64,
        modified: (i64, i64),
        /// The time of any change, which a command cannot set back.
        changed: (i64, i64),
    },
}

impl RunFolder {
    pub fn new(
        root: PathBuf,
        shared_entries: &[Entry],
        is_transfer: bool,
        new_files: NewFiles,
    ) -> io::Result<Self> {
        let mut shared = Versions::new();
        note_entries(&mut shared, &root, shared_entries)?;
        Ok(Self {
            root,
            shared,
            known: Versions::new(),
            additions: 0,
            has_altered_files: false,
            is_transfer,
            new_files,
            is_ignored: false,
        })
    }

    pub fn path(&self) -> &Path {
        &self.root
    }

    /// Whether there is anything to do here after each item.
    pub fn needs_collecting(&self) -> bool {
        self.is_transfer || self.new_files == NewFiles::Return
    }

    /// Whether it is unfit for another item. Each item of a `transfer` job must find the job's files as they were sent.
    pub fn is_spoilt(&self) -> bool {
        self.is_transfer && self.has_altered_files
    }

    /// The name of an input that would take the place of one of the job's own files.
    pub fn conflict(&self, input: &[Entry]) -> Option<String> {
        let is_file = |name: &&[u8]| {
            self.shared
                .get(*name)
                .is_some_and(|it| *it != Version::Folder)
        };
        input.iter().find_map(|entry| {
            let name = &entry.name.0[..];
            let is_taken = entry.source != Source::Folder && self.shared.contains_key(name);
            let taken = folders_of(name).chain([name]).find(is_file);
            taken.or(is_taken.then_some(name)).map(shown)
        })
    }

    /// Notes an input that has been placed, so that it is returned only if it changes.
    pub fn note_input(&mut self, input: &[Entry]) -> io::Result<()> {
        note_entries(&mut self.known, &self.root, input)
    }

    /// What is new or has changed since it was placed or last returned. With `wanted`, only those paths count.
    pub fn changes(&self, wanted: Option<&[Text]>) -> io::Result<Listing> {
        let is_within =
            |name: &[u8], outer: &[u8]| folders_of(name).chain([name]).any(|part| part == outer);
        output_dir::list_chosen(&self.root, |name, entry| match wanted {
            Some(paths) if !paths.iter().any(|Text(path)| is_within(name, path)) => {
                let leads_to_one = paths.iter().any(|Text(path)| is_within(path, name));
                Ok(if leads_to_one {
                    Choice::Pass
                } else {
                    Choice::Prune
                })
            }
            _ => self.choose(name, entry),
        })
    }

    fn choose(&self, name: &[u8], entry: &DirEntry) -> io::Result<Choice> {
        let is_folder = entry.file_type()?.is_dir();
        if is_folder && entry.file_name() == PYTHON_CACHE && !self.known.contains_key(name) {
            return Ok(Choice::Prune);
        }
        if self.shared.contains_key(name) {
            return Ok(Choice::Pass);
        }
        match self.known.get(name) {
            Some(known) if *known == Version::of(&entry.metadata()?) => Ok(Choice::Pass),
            _ => Ok(Choice::Take),
        }
    }

    /// Notes what is about to be returned from a folder in which it stays.
    pub fn note_returned(&mut self, listing: &Listing) -> io::Result<()> {
        let files = listing.files.iter().map(|file| &file.name.0[..]);
        let folders = listing.folders.iter().map(|folder| &folder.0[..]);
        let skipped = listing.skipped.iter().map(|it| it.as_os_str().as_bytes());
        let names_before = self.known.len();
        for name in files.chain(folders).chain(skipped) {
            note(&mut self.known, &self.root, name)?;
        }
        self.additions += u32::from(self.known.len() > names_before);
        Ok(())
    }

    pub fn clear_if_crowded(&mut self) -> io::Result<()> {
        if self.additions < MOST_ADDITIONS {
            return Ok(());
        }
        self.clear()
    }

    /// Removes all but the job's own files.
    pub fn clear(&mut self) -> io::Result<()> {
        self.known.clear();
        self.additions = 0;
        let remove_unless_shared = |name: &[u8], entry: &DirEntry| {
            if self.shared.contains_key(name) {
                return Ok(Choice::Pass);
            }
            remove_tree(&entry.path()).map(|()| Choice::Prune)
        };
        output_dir::list_chosen(&self.root, remove_unless_shared).map(drop)
    }

    /// The names of the job's own files that commands have changed since this was last asked.
    pub fn changed_shared_files(&mut self) -> Vec<String> {
        let mut changed = Vec::new();
        for (name, version) in &mut self.shared {
            let found = fs::symlink_metadata(self.root.join(OsStr::from_bytes(name)));
            let Ok(found) = found.map(|metadata| Version::of(&metadata)) else {
                self.has_altered_files = true;
                continue;
            };
            if !found.has_content_of(*version) {
                self.has_altered_files = true;
                *version = found;
                changed.push(shown(name));
            }
        }
        changed.sort();
        changed
    }
}

impl Version {
    fn of(metadata: &Metadata) -> Self {
        if metadata.is_dir() {
            return Self::Folder;
        }
        Self::Other {
            inode: metadata.ino(),
            bytes: metadata.len(),
            modified: (metadata.mtime(), metadata.mtime_nsec()),
            changed: (metadata.ctime(), metadata.ctime_nsec()),
        }
    }

    /// As `==`, but a new mode or a new link is no difference.
    fn has_content_of(mut self, other: Self) -> bool {
        if let (Self::Other { changed, .. }, Self::Other { changed: other, .. }) =
            (&mut self, other)
        {
            *changed = other;
        }
        self == other
    }
}

fn note_entries(versions: &mut Versions, root: &Path, entries: &[Entry]) -> io::Result<()> {
    for entry in entries {
        note(versions, root, &entry.name.0)?;
    }
    Ok(())
}

/// Notes the present version of a name, and the folders that hold it.
fn note(versions: &mut Versions, root: &Path, name: &[u8]) -> io::Result<()> {
    for folder in folders_of(name) {
        versions.insert(folder.into(), Version::Folder);
    }
    let path = root.join(OsStr::from_bytes(name));
    let metadata = fs::symlink_metadata(&path)?;
    // The clock of a file system ticks only every few milliseconds, so a quick change might leave a recent time
    // as it is. A time that is just before a tick is one that no write can give.
    if metadata.is_file() && metadata.mtime_nsec() != 0 {
        let earlier = metadata.modified()? - Duration::from_micros(1);
        let _ = File::open(&path).and_then(|file| file.set_modified(earlier));
    }
    versions.insert(name.into(), Version::of(&fs::symlink_metadata(&path)?));
    Ok(())
}
