//! The files that a command has written to `$PACELINE_OUTPUT_DIR`.

use std::{
    fs::{self, DirEntry, Metadata},
    io,
    os::unix::{
        ffi::{OsStrExt, OsStringExt},
        fs::MetadataExt,
    },
    path::{Path, PathBuf},
};

use paceline_protocol::Text;
use paceline_usercode::{files::check_name, remove_tree};
use rustix::fs::{Dir, Mode, OFlags};

use crate::wire::{MAX_RETURNED_FILES, ReturnedFile};

/// What a command has left in a folder, at any depth.
#[derive(Default)]
pub struct Listing {
    /// Regular files, in the order of their names.
    pub files: Vec<ReturnedFile>,
    /// Folders that hold nothing.
    pub folders: Vec<Text>,
    /// Links, which might lead out of the folder, and devices, pipes and sockets.
    pub skipped: Vec<PathBuf>,
}

impl Listing {
    fn count(&self) -> usize {
        self.files.len() + self.folders.len() + self.skipped.len()
    }

    fn check_count(&self) -> io::Result<()> {
        if self.count() > MAX_RETURNED_FILES {
            return Err(io::Error::other(format!(
                "it returns more than {MAX_RETURNED_FILES} files; pack them in an archive"
            )));
        }
        Ok(())
    }

    /// The total size of the regular files.
    pub fn bytes(&self) -> u64 {
        let sizes = self.files.iter().map(|file| file.bytes);
        sizes.fold(0, u64::saturating_add)
    }
}

/// Whether `root` is still an empty folder. This is quick however much the folder holds.
pub fn is_empty(root: &Path) -> bool {
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let Ok(mut entries) = rustix::fs::open(root, flags, Mode::empty()).and_then(Dir::new) else {
        return false;
    };
    entries.all(|entry| entry.is_ok_and(|entry| [c".", c".."].contains(&entry.file_name())))
}

/// Lists all that is under `root`, and follows no link. A command may have removed `root` itself.
pub fn list(root: &Path) -> io::Result<Listing> {
    match fs::symlink_metadata(root) {
        Ok(metadata) if metadata.is_dir() => list_chosen(root, |_, _| Ok(Choice::Take)),
        Ok(_) => {
            let cause = "$PACELINE_OUTPUT_DIR is no longer a folder";
            Err(io::Error::other(cause))
        }
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Listing::default()),
        Err(error) => Err(error),
    }
}

/// What [`list_chosen`] does with a file or a folder.
#[derive(Clone, Copy, PartialEq)]
pub enum Choice {
    Take,
    /// It is not listed, but what is in it may be.
    Pass,
    /// Neither it nor anything in it is listed.
    Prune,
}

/// Lists what `choose` takes. That gets each name below `root`, and its entry.
pub fn list_chosen(
    root: &Path,
    mut choose: impl FnMut(&[u8], &DirEntry) -> io::Result<Choice>,
) -> io::Result<Listing> {
    let mut listing = Listing::default();
    let mut folders = vec![(PathBuf::new(), Choice::Pass)];
    while let Some((folder, choice_of_folder)) = folders.pop() {
        let mut is_empty = true;
        for entry in fs::read_dir(root.join(&folder))? {
            is_empty = false;
            let entry = entry?;
            let name = folder.join(entry.file_name());
            let kind = entry.file_type()?;
            match choose(name.as_os_str().as_bytes(), &entry)? {
                Choice::Prune => {}
                choice if kind.is_dir() => folders.push((name, choice)),
                Choice::Pass => {}
                Choice::Take if kind.is_file() => {
                    listing.files.push(describe_file(name, &entry.metadata()?)?);
                }
                Choice::Take => listing.skipped.push(name),
            }
            listing.check_count()?;
        }
        if is_empty && choice_of_folder == Choice::Take {
            listing.folders.push(checked_name(folder)?);
            listing.check_count()?;
        }
    }
    listing.files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(listing)
}

fn checked_name(name: PathBuf) -> io::Result<Text> {
    let name = name.into_os_string().into_vec();
    check_name(&name).map_err(io::Error::other)?;
    Ok(Text(name))
}

fn describe_file(name: PathBuf, metadata: &Metadata) -> io::Result<ReturnedFile> {
    Ok(ReturnedFile {
        name: checked_name(name)?,
        bytes: metadata.len(),
        executable: metadata.mode() & 0o100 != 0,
        modified: metadata.mtime().max(0) as u64,
        upload_id: None,
        renamed_from: None,
    })
}

/// Puts an empty folder in the place of `root`.
pub fn clear(root: &Path) -> io::Result<()> {
    remove_tree(root)?;
    fs::create_dir(root)
}
