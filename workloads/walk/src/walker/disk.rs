//! The system calls of a walk. None follows a symbolic link, and none is bound by `PATH_MAX`.

use std::{mem::MaybeUninit, ops::ControlFlow, os::fd::OwnedFd};

use rustix::{
    fs::{self, AtFlags, FileType, Mode, OFlags, Stat},
    io::{Result, retry_on_intr},
};

use crate::{audit::Inode, paths, report::EntryType};

const READ: OFlags = OFlags::RDONLY
    .union(OFlags::DIRECTORY)
    .union(OFlags::NOFOLLOW)
    .union(OFlags::CLOEXEC);
/// For a directory on the way, which may allow searching but not reading.
#[cfg(target_os = "linux")]
const SEARCH: OFlags = READ.union(OFlags::PATH);
#[cfg(not(target_os = "linux"))]
const SEARCH: OFlags = READ;

/// What `stat` says of an entry.
#[derive(Clone, Copy)]
pub struct Status {
    pub inode: Inode,
    pub device: u64,
    /// The inode's number.
    pub number: u64,
    pub links: u64,
    pub permissions: u32,
}

impl From<Stat> for Status {
    #[allow(
        clippy::unnecessary_cast,
        reason = "the fields' types differ between platforms"
    )]
    fn from(stat: Stat) -> Self {
        let kind = match FileType::from_raw_mode(stat.st_mode) {
            FileType::RegularFile => EntryType::File,
            FileType::Directory => EntryType::Directory,
            FileType::Symlink => EntryType::Symlink,
            _ => EntryType::Other,
        };
        let inode = Inode {
            kind,
            bytes: stat.st_size as u64,
            disk_bytes: (stat.st_blocks as u64).saturating_mul(512),
            uid: stat.st_uid,
            gid: stat.st_gid,
            times: [
                stat.st_mtime as i64,
                stat.st_atime as i64,
                stat.st_ctime as i64,
            ],
        };
        Self {
            inode,
            device: stat.st_dev as u64,
            number: stat.st_ino as u64,
            links: stat.st_nlink as u64,
            permissions: stat.st_mode as u32 & 0o7777,
        }
    }
}

/// An open directory.
pub struct Directory(OwnedFd);

/// A name as a directory gives it.
pub struct Listed<'a> {
    pub name: &'a [u8],
    pub number: u64,
    /// Whether it is known to be a directory's. Some file systems never say so.
    pub is_directory: bool,
    /// Where to seek to read it again.
    pub position: u64,
}

impl Listed<'_> {
    fn is_dot_or_dot_dot(&self) -> bool {
        matches!(self.name, b"." | b"..")
    }
}

impl Directory {
    pub fn open(path: &[u8]) -> Result<(Self, Status)> {
        Self::open_as(path, READ)?.with_status()
    }

    pub fn status_of(path: &[u8]) -> Result<Status> {
        let parent = Self::open_as(paths::parent(path), SEARCH)?;
        match paths::name(path) {
            b"" => parent.status(b"."),
            name => parent.status(name),
        }
    }

    /// Opens a subdirectory.
    pub fn enter(&self, name: &[u8]) -> Result<(Self, Status)> {
        self.child(name, READ)?.with_status()
    }

    pub fn status(&self, name: &[u8]) -> Result<Status> {
        retry_on_intr(|| fs::statat(&self.0, name, AtFlags::SYMLINK_NOFOLLOW)).map(Status::from)
    }

    /// Gives the names from a position on, or else from the start of a directory that was just
    /// opened. Returns whether it got to the end.
    #[cfg(target_os = "linux")]
    pub fn read(
        &self,
        from: Option<u64>,
        buffer: &mut [MaybeUninit<u8>],
        mut each: impl FnMut(Listed<'_>) -> ControlFlow<()>,
    ) -> Result<bool> {
        if let Some(position) = from {
            fs::seek(&self.0, fs::SeekFrom::Start(position))?;
        }
        let mut position = from.unwrap_or(0);
        let mut entries = fs::RawDir::new(&self.0, buffer);
        while let Some(entry) = entries.next() {
            let entry = match entry {
                Err(rustix::io::Errno::INTR) => continue,
                entry => entry?,
            };
            let listed = Listed {
                name: entry.file_name().to_bytes(),
                number: entry.ino(),
                is_directory: entry.file_type().is_dir(),
                position,
            };
            if !listed.is_dot_or_dot_dot() && each(listed).is_break() {
                return Ok(false);
            }
            position = entry.next_entry_cookie();
        }
        Ok(true)
    }

    /// As on Linux, but a position is a count of the names before it, because the system's own
    /// positions mean nothing to another descriptor.
    #[cfg(not(target_os = "linux"))]
    pub fn read(
        &self,
        from: Option<u64>,
        _buffer: &mut [MaybeUninit<u8>],
        mut each: impl FnMut(Listed<'_>) -> ControlFlow<()>,
    ) -> Result<bool> {
        for (position, entry) in (0..).zip(fs::Dir::read_from(&self.0)?) {
            let entry = entry?;
            let listed = Listed {
                name: entry.file_name().to_bytes(),
                number: entry.ino(),
                is_directory: entry.file_type().is_dir(),
                position,
            };
            let is_wanted = position >= from.unwrap_or(0) && !listed.is_dot_or_dot_dot();
            if is_wanted && each(listed).is_break() {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Opens a path without following links: in one call if the kernel can, else a name at a time.
    fn open_as(path: &[u8], flags: OFlags) -> Result<Self> {
        #[cfg(target_os = "linux")]
        if let Ok(fd) = fs::openat2(
            fs::CWD,
            path,
            flags,
            Mode::empty(),
            fs::ResolveFlags::NO_SYMLINKS,
        ) {
            return Ok(Self(fd));
        }
        let mut names = paths::names(path).peekable();
        let flags_before = |next: Option<&&[u8]>| if next.is_some() { SEARCH } else { flags };
        let mut directory = Self(fs::open("/", flags_before(names.peek()), Mode::empty())?);
        while let Some(name) = names.next() {
            directory = directory.child(name, flags_before(names.peek()))?;
        }
        Ok(directory)
    }

    fn child(&self, name: &[u8], flags: OFlags) -> Result<Self> {
        retry_on_intr(|| fs::openat(&self.0, name, flags, Mode::empty())).map(Self)
    }

    fn with_status(self) -> Result<(Self, Status)> {
        let status = retry_on_intr(|| fs::fstat(&self.0))?.into();
        Ok((self, status))
    }
}
