//! The priority of a single thread.

/// Lets other threads go before the calling one.
///
/// On Linux each thread has a niceness of its own. It is set from the main thread's, since a new
/// thread starts with that of the thread which made it.
#[cfg(target_os = "linux")]
pub fn lower_thread_priority() {
    use rustix::process::{getpid, getpriority_process, setpriority_process};

    /// A thread that is this much nicer gets about a tenth of a core that another thread wants too.
    const NICENESS: i32 = 10;
    if let Ok(of_process) = getpriority_process(Some(getpid())) {
        let _ = setpriority_process(Some(rustix::thread::gettid()), of_process + NICENESS);
    }
}

/// Lets other threads go before the calling one.
///
/// On macOS niceness belongs to the whole process, and a thread has a class of service instead.
#[cfg(target_os = "macos")]
pub fn lower_thread_priority() {
    crate::c_library::use_utility_class_for_this_thread();
}
