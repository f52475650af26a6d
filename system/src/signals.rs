//! How this process was told to treat signals.

/// Whether a closed terminal would end this process. Under `nohup` it does not.
#[cfg(target_os = "linux")]
pub fn is_ended_by_hangup() -> bool {
    /// SIGHUP's bit in the signal masks of `/proc/self/status`.
    const SIGHUP_BIT: u64 = 1;

    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let Some(mask) = status.lines().find_map(|line| line.strip_prefix("SigIgn:")) else {
        return false;
    };
    u64::from_str_radix(mask.trim(), 16).is_ok_and(|ignored| ignored & SIGHUP_BIT == 0)
}

/// Whether a closed terminal would end this process. Under `nohup` it does not.
#[cfg(target_os = "macos")]
pub fn is_ended_by_hangup() -> bool {
    crate::c_library::is_ignored(libc::SIGHUP).is_ok_and(|is_ignored| !is_ignored)
}
