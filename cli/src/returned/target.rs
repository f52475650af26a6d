//! The folder that returned files go into. A file appears there whole, and never lands outside it.
//!
//! Where its name is taken, it is saved beside that with `.returned` in its name. Everything here blocks.

use std::{
    collections::HashSet,
    ffi::OsStr,
    fs::{self, File, Permissions},
    io,
    os::unix::{
        ffi::OsStrExt,
        fs::{MetadataExt, PermissionsExt},
    },
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard},
    time::{Duration, UNIX_EPOCH},
};

use paceline_client::LocalFile;
use paceline_command::{ReturnedFile, name_with_tag};
use paceline_protocol::Sha256;
use paceline_usercode::files::check_name;
use tempfile::{PathPersistError, TempPath};

use super::report::{Obstacle, Report, Saved};

pub struct Target {
    /// As the user gave it.
    pub folder: PathBuf,
    overwrites: bool,
    /// With `overwrites`, the device and the inode of each file that has been saved. No other replaces one of these.
    saved: Mutex<HashSet<(u64, u64)>>,
    report: Mutex<Report>,
}

/// Where one returned file is to go.
pub struct Place {
    /// The folder, which exists, relative to the target.
    parent: PathBuf,
    file_name: Vec<u8>,
    /// The path that the command gave it.
    wanted: PathBuf,
    obstacle: Option<Obstacle>,
}

impl Target {
    pub fn new(folder: PathBuf, overwrites: bool) -> Self {
        Self {
            folder,
            overwrites,
            saved: Mutex::default(),
            report: Mutex::default(),
        }
    }

    pub fn report(&self) -> MutexGuard<'_, Report> {
        self.report.lock().expect("no holder panics")
    }

    /// Forgets what has been saved, so that it is not counted twice.
    pub fn start_again(&self) {
        *self.report() = Report::default();
        self.saved.lock().expect("no holder panics").clear();
    }

    /// Makes the folders that are to hold a file.
    pub fn place_for(&self, file: &ReturnedFile) -> io::Result<Place> {
        let name = &file.name.0;
        check_name(name).map_err(io::Error::other)?;
        let path = Path::new(OsStr::from_bytes(name));
        let (parent, obstacle) = self.make_folders(path.parent().unwrap_or(Path::new("")))?;
        let original = file.renamed_from.as_ref().unwrap_or(&file.name);
        Ok(Place {
            parent,
            file_name: path.file_name().unwrap_or_default().as_bytes().into(),
            wanted: OsStr::from_bytes(&original.0).into(),
            obstacle: obstacle.or(file.renamed_from.as_ref().map(|_| Obstacle::EarlierItem)),
        })
    }

    pub fn make_empty_folder(&self, name: &[u8]) -> io::Result<()> {
        check_name(name).map_err(io::Error::other)?;
        let wanted = Path::new(OsStr::from_bytes(name));
        if let (given, Some(obstacle)) = self.make_folders(wanted)? {
            self.report().add_rename(wanted, &given, obstacle);
        }
        Ok(())
    }

    /// Gives the folder that stands for `wanted`, and why it is another one if it is.
    fn make_folders(&self, wanted: &Path) -> io::Result<(PathBuf, Option<Obstacle>)> {
        fs::create_dir_all(&self.folder)?;
        let mut made = PathBuf::new();
        let mut first_obstacle = None;
        for part in wanted {
            for name in candidates(part.as_bytes()) {
                let path = made.join(OsStr::from_bytes(&name));
                let obstacle = self.make_folder(&path)?;
                first_obstacle = first_obstacle.or(obstacle);
                if obstacle.is_none() {
                    made = path;
                    break;
                }
            }
        }
        Ok((made, first_obstacle))
    }

    /// A link will do for a folder if it stays within the target.
    fn make_folder(&self, relative: &Path) -> io::Result<Option<Obstacle>> {
        let path = self.folder.join(relative);
        match fs::create_dir(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            made => return made.map(|()| None),
        }
        if !path.is_dir() {
            return Ok(Some(Obstacle::ExistingFile));
        }
        let leads_out = path.is_symlink()
            && !path
                .canonicalize()?
                .starts_with(self.folder.canonicalize()?);
        Ok(leads_out.then_some(Obstacle::LinkOutOfFolder))
    }

    /// Gives whether the place has this content already, and counts the file if so.
    pub fn has_already(&self, place: &Place, bytes: u64, sha256: &Sha256) -> bool {
        let path = place.parent.join(OsStr::from_bytes(&place.file_name));
        let has_it = has_content(&self.folder.join(&path), bytes, || Some(sha256.clone()));
        if has_it {
            if self.overwrites
                && let Ok(found) = fs::metadata(self.folder.join(&path))
            {
                let mut saved = self.saved.lock().expect("no holder panics");
                saved.insert((found.dev(), found.ino()));
            }
            self.count(place, &path, place.obstacle, Saved::WasThere);
        }
        has_it
    }

    /// Makes a hidden file beside the place, which is removed unless it is [published](Self::publish).
    pub fn create_partial(
        &self,
        place: &Place,
        is_executable: bool,
    ) -> io::Result<(File, TempPath)> {
        // The umask takes its part of this away.
        let mode = if is_executable { 0o777 } else { 0o666 };
        let partial = tempfile::Builder::new()
            .prefix(".paceline-")
            .suffix(".partial")
            .permissions(Permissions::from_mode(mode))
            .tempfile_in(self.folder.join(&place.parent))?;
        Ok(partial.into_parts())
    }

    /// Gives a whole file its name.
    pub fn publish(
        &self,
        place: &Place,
        file: &File,
        mut partial: TempPath,
        modified: u64,
    ) -> io::Result<()> {
        if let Some(time) = UNIX_EPOCH.checked_add(Duration::from_secs(modified)) {
            // Some file systems keep no times.
            let _ = file.set_modified(time);
        }
        let metadata = file.metadata()?;
        let bytes = metadata.len();
        let mut obstacle = place.obstacle;
        for name in candidates(&place.file_name) {
            let relative = place.parent.join(OsStr::from_bytes(&name));
            let path = self.folder.join(&relative);
            let published = if self.overwrites && name == place.file_name {
                self.replace(partial, &metadata, &path)
            } else {
                partial.persist_noclobber(&path)
            };
            partial = match published {
                Ok(()) => {
                    self.count(place, &relative, obstacle, Saved::Written);
                    return Ok(());
                }
                Err(failed) if failed.error.kind() == io::ErrorKind::AlreadyExists => failed.path,
                Err(failed) => return Err(failed.error),
            };
            if has_content(&path, bytes, || hash_of(&partial)) {
                self.count(place, &relative, obstacle, Saved::WasThere);
                return Ok(());
            }
            obstacle = Some(Obstacle::ExistingFile);
        }
        unreachable!("there is always another name")
    }

    /// Replaces what is at `path`, unless that is a folder or another returned file, as by way of a link.
    fn replace(
        &self,
        partial: TempPath,
        metadata: &fs::Metadata,
        path: &Path,
    ) -> Result<(), PathPersistError> {
        let identity = |it: &fs::Metadata| (it.dev(), it.ino());
        let mut saved = self.saved.lock().expect("no holder panics");
        let must_stay = |it: fs::Metadata| it.is_dir() || saved.contains(&identity(&it));
        let is_taken = fs::symlink_metadata(path).is_ok_and(must_stay);
        if is_taken {
            return partial.persist_noclobber(path);
        }
        partial.persist(path)?;
        saved.insert(identity(metadata));
        Ok(())
    }

    fn count(&self, place: &Place, given: &Path, obstacle: Option<Obstacle>, saved: Saved) {
        let mut report = self.report();
        report.add(saved);
        if let Some(obstacle) = obstacle {
            report.add_rename(&place.wanted, given, obstacle);
        }
    }
}

/// The name itself, and then the names to use in its place: `a.returned.txt`, `a.returned-2.txt` and so on.
fn candidates(name: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    (0_u64..).map(move |number| match number {
        0 => name.into(),
        1 => name_with_tag(name, "returned"),
        _ => name_with_tag(name, &format!("returned-{number}")),
    })
}

/// Hashes are taken only if the sizes are the same.
fn has_content(path: &Path, bytes: u64, sha256: impl FnOnce() -> Option<Sha256>) -> bool {
    let has_size = fs::metadata(path).is_ok_and(|it| it.is_file() && it.len() == bytes);
    has_size && hash_of(path).is_some_and(|found| Some(found) == sha256())
}

fn hash_of(path: &Path) -> Option<Sha256> {
    Some(LocalFile::from_path(path.into()).ok()?.sha256().clone())
}
