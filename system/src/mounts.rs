//! Where file systems are mounted. Listing them asks none of them, so a hung one does no harm.

use std::path::{Path, PathBuf};

/// Every mount point that this process sees. It is empty if the system does not say.
#[cfg(target_os = "linux")]
pub fn mount_points() -> Vec<PathBuf> {
    let table = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    let lines = table.split(|&byte| byte == b'\n');
    let fields = lines.filter_map(|line| line.split(|&byte| byte == b' ').nth(4));
    fields.map(unescape).collect()
}

/// Every mount point that this process sees. It is empty if the system does not say.
#[cfg(target_os = "macos")]
pub fn mount_points() -> Vec<PathBuf> {
    // Without arguments, `mount` prints the kernel's table as "DEVICE on PATH (OPTIONS)".
    let Ok(output) = std::process::Command::new("/sbin/mount").output() else {
        return Vec::new();
    };
    let table = String::from_utf8_lossy(&output.stdout);
    let paths = table.lines().filter_map(|line| {
        let (_, rest) = line.split_once(" on ")?;
        let (path, _) = rest.rsplit_once(" (")?;
        Some(path.into())
    });
    paths.collect()
}

/// The mount point of the file system that holds a path. The path must have no symbolic links.
pub fn mount_point_of(path: &Path) -> Option<PathBuf> {
    let above = mount_points().into_iter().filter(|it| path.starts_with(it));
    above.max_by_key(|it| it.as_os_str().len())
}

/// Whether one file system can be mounted in several places.
pub const CAN_MOUNT_TWICE: bool = cfg!(target_os = "linux");

/// The number of the device that is mounted at a path. It sets off no automount, and asks no
/// server if that can be avoided.
#[cfg(target_os = "linux")]
pub fn device_at(path: &Path) -> Option<u64> {
    use rustix::fs::{AtFlags, CWD, StatxFlags, makedev, statat, statx};

    let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT;
    let from_cache = flags | AtFlags::STATX_DONT_SYNC;
    match statx(CWD, path, from_cache, StatxFlags::empty()) {
        Ok(status) => Some(makedev(status.stx_dev_major, status.stx_dev_minor)),
        Err(rustix::io::Errno::NOSYS) => Some(statat(CWD, path, flags).ok()?.st_dev),
        Err(_) => None,
    }
}

/// The number of the device that is mounted at a path.
#[cfg(target_os = "macos")]
pub fn device_at(path: &Path) -> Option<u64> {
    use std::os::unix::fs::MetadataExt;

    Some(path.symlink_metadata().ok()?.dev())
}

/// The kernel writes a space, a tab, a line end or a backslash as a backslash and three octal digits.
#[cfg(target_os = "linux")]
fn unescape(field: &[u8]) -> PathBuf {
    use std::{ffi::OsString, os::unix::ffi::OsStringExt};

    let mut path = Vec::new();
    let mut rest = field;
    while let Some((&byte, after)) = rest.split_first() {
        rest = after;
        if byte == b'\\'
            && let Some((digits, after_digits)) = after.split_at_checked(3)
            && let Ok(escaped) = u8::from_str_radix(&String::from_utf8_lossy(digits), 8)
        {
            path.push(escaped);
            rest = after_digits;
        } else {
            path.push(byte);
        }
    }
    OsString::from_vec(path).into()
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_mount_point_may_have_spaces_and_backslashes() {
        assert_eq!(unescape(br"/a\040b\134040\"), Path::new(r"/a b\040\"));
    }

    #[test]
    fn a_path_belongs_to_the_innermost_mount_above_it() {
        let mount = mount_point_of(Path::new("/proc/self/status"));
        assert_eq!(mount.unwrap(), Path::new("/proc"));
    }
}
