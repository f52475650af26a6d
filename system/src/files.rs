//! Open files, and their space on the disk.

use std::{
    fs::File,
    io,
    os::{fd::AsFd, unix::net::UnixDatagram},
    path::Path,
};

#[cfg(target_os = "linux")]
use rustix::fs::{FallocateFlags, fallocate};
use rustix::{
    net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg},
    process::{Resource, Rlimit, getrlimit, setrlimit},
};

/// Gives an empty file its blocks, and leaves it empty.
#[cfg(target_os = "linux")]
pub fn reserve_space(file: &File, bytes: u64) -> io::Result<()> {
    Ok(fallocate(file, FallocateFlags::KEEP_SIZE, 0, bytes)?)
}

/// Gives an empty file its blocks, and leaves it empty.
#[cfg(target_os = "macos")]
pub fn reserve_space(file: &File, bytes: u64) -> io::Result<()> {
    let mut request = libc::fstore_t {
        fst_flags: libc::F_ALLOCATEALL | libc::F_ALLOCATEPERSIST,
        fst_posmode: libc::F_PEOFPOSMODE,
        fst_offset: 0,
        fst_length: bytes.cast_signed(),
        fst_bytesalloc: 0,
    };
    nix::fcntl::fcntl(file, nix::fcntl::F_PREALLOCATE(&mut request))?;
    Ok(())
}

/// Gives the disk back the blocks within a range that will not be read again.
#[cfg(target_os = "linux")]
pub fn free_space(file: &File, offset: u64, bytes: u64) -> io::Result<()> {
    let hole = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
    Ok(fallocate(file, hole, offset, bytes)?)
}

/// Gives the disk back the blocks within a range that will not be read again.
#[cfg(target_os = "macos")]
pub fn free_space(file: &File, offset: u64, bytes: u64) -> io::Result<()> {
    let block_bytes = rustix::fs::fstatvfs(file)?.f_frsize.max(1);
    let start = offset.next_multiple_of(block_bytes);
    let end = (offset + bytes) / block_bytes * block_bytes;
    if start >= end {
        return Ok(());
    }
    crate::c_library::punch_hole(file, start, end - start)
}

/// Has the disk begin to write a file from `start` on. It does not make the data durable.
#[cfg(target_os = "linux")]
pub fn start_writing_to_disk(file: &File, start: u64) {
    // Linux takes this advice as a reason to start writing at once.
    let _ = rustix::fs::fadvise(file, start, None, rustix::fs::Advice::DontNeed);
}

/// Has the disk begin to write a file. It does not make the data durable.
#[cfg(target_os = "macos")]
pub fn start_writing_to_disk(file: &File, _start: u64) {
    // On macOS this call only hands the data to the disk, and does not wait for the disk's cache.
    let _ = rustix::fs::fsync(file);
}

/// Waits until all that was written to this file's file system is durable.
pub fn sync_file_system(file: &File) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    return Ok(rustix::fs::syncfs(file)?);
    #[cfg(target_os = "macos")]
    return crate::c_library::sync_volume(file);
}

/// Makes zeroed memory that one process can map while another reads it as a file.
///
/// Where the system has no such memory, it is a file without a name in `folder`.
pub fn shared_memory(bytes: u64, folder: &Path) -> io::Result<File> {
    let memory = match file_in_memory() {
        Some(file) => file,
        None => tempfile::tempfile_in(folder)?,
    };
    memory.set_len(bytes)?;
    Ok(memory)
}

#[cfg(target_os = "linux")]
fn file_in_memory() -> Option<File> {
    let file = rustix::fs::memfd_create("paceline-results", rustix::fs::MemfdFlags::CLOEXEC);
    file.ok().map(File::from)
}

/// The shared memory of macOS can only be mapped, and not read as a file.
#[cfg(target_os = "macos")]
fn file_in_memory() -> Option<File> {
    None
}

/// Makes a socket for receiving packets, and one for sending to it.
pub fn packet_socket_pair() -> io::Result<(UnixDatagram, UnixDatagram)> {
    let (receiver, sender) = UnixDatagram::pair()?;
    // macOS has room for only a few packets, and then fails a sender where Linux makes it wait.
    #[cfg(target_os = "macos")]
    rustix::net::sockopt::set_socket_recv_buffer_size(&receiver, 1 << 20)?;
    Ok((receiver, sender))
}

/// Takes a waiting packet and the one open file that came with it, and gives the packet's length.
/// Programs that are started later do not inherit the file.
pub fn receive_with_file(socket: impl AsFd, packet: &mut [u8]) -> Option<(usize, File)> {
    #[cfg(target_os = "linux")]
    let flags = RecvFlags::DONTWAIT | RecvFlags::CMSG_CLOEXEC;
    #[cfg(target_os = "macos")]
    let flags = RecvFlags::DONTWAIT;

    let mut space = [std::mem::MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = RecvAncillaryBuffer::new(&mut space);
    let mut data = [io::IoSliceMut::new(packet)];
    let received = recvmsg(socket, &mut data, &mut control, flags).ok()?;
    let RecvAncillaryMessage::ScmRights(mut files) = control.drain().next()? else {
        return None;
    };
    let file = files.next()?;
    #[cfg(target_os = "macos")]
    rustix::io::fcntl_setfd(&file, rustix::io::FdFlags::CLOEXEC).ok()?;
    Some((received.bytes, file.into()))
}

/// Raises this process's limit on open files towards `wanted`, and gives the limit that it then has.
pub fn raise_open_file_limit(wanted: u64) -> u64 {
    let limit = getrlimit(Resource::Nofile);
    let present = limit.current.unwrap_or(u64::MAX);
    let allowed = wanted.min(limit.maximum.unwrap_or(u64::MAX));
    raise_until_accepted(present, allowed, |files| {
        let raised = Rlimit {
            current: Some(files),
            ..limit
        };
        setrlimit(Resource::Nofile, raised).is_ok()
    })
}

/// macOS reports no maximum, and yet refuses a limit above one of its own. So this tries lower ones.
fn raise_until_accepted(present: u64, wanted: u64, set_limit: impl Fn(u64) -> bool) -> u64 {
    let mut files = wanted;
    while files > present {
        if set_limit(files) {
            return files;
        }
        files -= files.div_ceil(8);
    }
    present
}

/// Whether no program can run from this folder.
///
/// One that does not exist yet will be on the file system of the nearest one that does.
pub fn is_noexec(folder: &Path) -> bool {
    folder.ancestors().find_map(noexec_flag).unwrap_or(false)
}

#[cfg(target_os = "linux")]
fn noexec_flag(path: &Path) -> Option<bool> {
    let flags = rustix::fs::statvfs(path).ok()?.f_flag;
    Some(flags.contains(rustix::fs::StatVfsMountFlags::NOEXEC))
}

#[cfg(target_os = "macos")]
fn noexec_flag(path: &Path) -> Option<bool> {
    /// From `<sys/mount.h>`.
    const MNT_NOEXEC: u32 = 0x4;
    Some(rustix::fs::statfs(path).ok()?.f_flags & MNT_NOEXEC != 0)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::{FileExt, MetadataExt};

    use super::*;

    const MEBIBYTE: u64 = 1 << 20;

    #[test]
    fn a_refused_limit_gives_way_to_a_slightly_lower_one() {
        let raised = raise_until_accepted(256, 65_536, |files| files <= 24_576);
        assert!((21_000..=24_576).contains(&raised), "{raised}");
        assert_eq!(raise_until_accepted(256, 65_536, |_| true), 65_536);
        assert_eq!(raise_until_accepted(256, 65_536, |_| false), 256);
        assert_eq!(raise_until_accepted(4096, 1024, |_| true), 4096);
    }

    #[test]
    fn reserved_space_is_held_by_a_file_that_stays_empty() {
        let file = tempfile::tempfile().unwrap();
        reserve_space(&file, MEBIBYTE).unwrap();
        let metadata = file.metadata().unwrap();
        assert_eq!(metadata.len(), 0);
        assert!(metadata.blocks() * 512 >= MEBIBYTE);
    }

    #[test]
    fn freeing_a_range_keeps_the_bytes_on_both_sides_of_it() {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&vec![7; MEBIBYTE as usize], 0).unwrap();
        free_space(&file, 1, MEBIBYTE - 2).unwrap();
        assert!(file.metadata().unwrap().blocks() * 512 < MEBIBYTE / 2);
        for offset in [0, MEBIBYTE - 1] {
            let mut byte = [0];
            file.read_exact_at(&mut byte, offset).unwrap();
            assert_eq!(byte, [7]);
        }
    }
}
