//! The calls into the C library for which no crate has a safe form.
//!
//! This is the crate's only `unsafe` code. Each call has the reason why it is sound beside it.

#![allow(unsafe_code)]

#[cfg(target_os = "macos")]
use std::{fs::File, io, mem::MaybeUninit, os::fd::AsRawFd, ptr};

/// Keeps glibc from loading the modules that `/etc/nsswitch.conf` names, such as `mdns` or `sss`.
///
/// A module brings the machine's own C library with it, and two different ones in a process crash.
/// Since glibc 2.34, `files` and `dns` are built in and load nothing.
#[cfg(all(target_env = "gnu", target_feature = "crt-static"))]
pub fn use_only_built_in_name_services() {
    use std::ffi::{c_char, c_int};

    unsafe extern "C" {
        /// Declared in `nss.h`.
        fn __nss_configure_lookup(database: *const c_char, services: *const c_char) -> c_int;
    }
    for (database, services) in [
        (c"hosts", c"files dns"),
        (c"services", c"files"),
        (c"passwd", c"files"),
        (c"group", c"files"),
    ] {
        // SAFETY: Both texts end in a NUL and live for ever. No other thread is looking up a name,
        // because `prepare_process` runs before any is started.
        let outcome = unsafe { __nss_configure_lookup(database.as_ptr(), services.as_ptr()) };
        assert_eq!(outcome, 0, "glibc knows the database {database:?}");
    }
}

/// Whether this process ignores a signal.
#[cfg(target_os = "macos")]
pub fn is_ignored(signal: libc::c_int) -> io::Result<bool> {
    let mut action = MaybeUninit::<libc::sigaction>::zeroed();
    // SAFETY: With no new action, the call only writes the present one to `action`, which has room.
    check(unsafe { libc::sigaction(signal, ptr::null(), action.as_mut_ptr()) })?;
    // SAFETY: All its fields are integers, and all were zeroed.
    let action = unsafe { action.assume_init() };
    Ok(action.sa_sigaction == libc::SIG_IGN)
}

/// Marks the calling thread's work as long-running work that nobody is watching.
#[cfg(target_os = "macos")]
pub fn use_utility_class_for_this_thread() {
    // SAFETY: It takes only numbers, and changes only how this thread is scheduled.
    unsafe { libc::pthread_set_qos_class_self_np(libc::qos_class_t::QOS_CLASS_UTILITY, 0) };
}

/// Frees a range of a file, which must be made of whole blocks.
#[cfg(target_os = "macos")]
pub fn punch_hole(file: &File, offset: u64, bytes: u64) -> io::Result<()> {
    let hole = libc::fpunchhole_t {
        fp_flags: 0,
        reserved: 0,
        fp_offset: offset.cast_signed(),
        fp_length: bytes.cast_signed(),
    };
    // SAFETY: The file is open, and this command reads one `fpunchhole_t`, which outlives the call.
    check(unsafe { libc::fcntl(file.as_raw_fd(), libc::F_PUNCHHOLE, &raw const hole) })
}

/// Waits until all that was written to a file's volume is on the disk itself.
#[cfg(target_os = "macos")]
pub fn sync_volume(file: &File) -> io::Result<()> {
    // These three are declared in `unistd.h`.
    const SYNC_VOLUME_FULLSYNC: libc::c_int = 1;
    const SYNC_VOLUME_WAIT: libc::c_int = 2;
    unsafe extern "C" {
        fn fsync_volume_np(file: libc::c_int, flags: libc::c_int) -> libc::c_int;
    }
    // SAFETY: It takes only numbers, and the file is open.
    match unsafe { fsync_volume_np(file.as_raw_fd(), SYNC_VOLUME_FULLSYNC | SYNC_VOLUME_WAIT) } {
        0 => Ok(()),
        error_number => Err(io::Error::from_raw_os_error(error_number)),
    }
}

#[cfg(target_os = "macos")]
fn check(outcome: libc::c_int) -> io::Result<()> {
    match outcome {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
