//! Keeps room on the scheduler's disk, so that it can always start, list jobs and delete them.
//!
//! As a disk fills, uploads are refused first. If it fills further, as when another program writes to it,
//! the scheduler deletes its reserve file. It then takes no new work until there is room for that file again.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
};

use paceline_protocol::{Code, Size};
use parking_lot::Mutex;
use rustix::fs::statvfs;

use crate::refusal::{DISK_IS_FULL, Refusal, Result};

const RESERVE_FILE: &str = "reserve";

/// The free space of one disk, in bytes.
struct Space {
    free: u64,
    total: u64,
}

impl Space {
    /// Gives `None` for a file system that does not tell.
    fn of(path: &Path) -> Option<Self> {
        let disk = statvfs(path).ok().filter(|disk| disk.f_blocks > 0)?;
        Some(Self {
            free: disk.f_bavail.saturating_mul(disk.f_frsize),
            total: disk.f_blocks.saturating_mul(disk.f_frsize),
        })
    }

    /// With less than this free, the disk counts as full.
    fn least_free(&self) -> u64 {
        (self.total / 50).clamp(1 << 20, 64 << 20)
    }

    /// Uploads leave this much for the database.
    fn kept_from_uploads(&self) -> u64 {
        3 * self.least_free()
    }

    fn reserve_bytes(&self) -> u64 {
        (self.total / 16).min(8 << 20)
    }
}

/// Refuses an upload of this many more bytes, unless the disk that holds `folder` can spare them.
pub fn check_room_for_upload(folder: &Path, bytes: u64) -> Result<()> {
    let Some(space) = Space::of(folder) else {
        return Ok(());
    };
    let spare = space.free.saturating_sub(space.kept_from_uploads());
    if bytes <= spare {
        return Ok(());
    }
    let detail = format!(
        "{DISK_IS_FULL}: {} more are to be stored, and it can spare {}",
        Size(bytes).compared_with(Size(spare)),
        Size(spare)
    );
    Err(Refusal::new(Code::StorageFull, detail))
}

/// A file that holds space for the embedded database.
pub struct Reserve {
    /// `None` if the database is on a server.
    folder: Option<PathBuf>,
    has_file: Mutex<bool>,
}

impl Reserve {
    /// Takes the reserve, or gives it up if the disk is full. Do this before the database is opened.
    pub fn new(database_folder: Option<&Path>) -> Self {
        let has_file = database_folder.is_some_and(|folder| folder.join(RESERVE_FILE).exists());
        let reserve = Self {
            folder: database_folder.map(Into::into),
            has_file: Mutex::new(has_file),
        };
        reserve.is_disk_full();
        reserve
    }

    /// Looks at the disk, and gives the reserve up or takes it again if that is due. It blocks.
    pub fn is_disk_full(&self) -> bool {
        let Some(folder) = &self.folder else {
            return false;
        };
        let mut has_file = self.has_file.lock();
        let Some(space) = Space::of(folder) else {
            return false;
        };
        let path = || folder.join(RESERVE_FILE);
        if *has_file && space.free < space.least_free() {
            let _ = fs::remove_file(path());
            *has_file = false;
        } else if !*has_file && space.free >= 2 * space.least_free() + space.reserve_bytes() {
            *has_file = allocate(&path(), space.reserve_bytes()).is_ok();
        }
        !*has_file
    }

    /// Refuses a request that would add to the database of a full disk. It blocks.
    pub fn check_room(&self) -> Result<()> {
        if self.is_disk_full() {
            return Err(Refusal::new(Code::StorageFull, DISK_IS_FULL));
        }
        Ok(())
    }
}

fn allocate(path: &Path, bytes: u64) -> io::Result<()> {
    let mut file = File::create(path)?;
    // The file holds its blocks but stays empty, so a copy of the data folder does not carry them.
    if paceline_system::files::reserve_space(&file, bytes).is_ok() {
        return Ok(());
    }
    let written = io::copy(&mut io::repeat(0).take(bytes), &mut file);
    if written.is_err() {
        let _ = fs::remove_file(path);
    }
    written.map(drop)
}
