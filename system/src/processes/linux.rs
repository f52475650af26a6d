//! Reads about processes in `/proc`.

use std::{
    fs::{self, DirEntry},
    io,
};

use rustix::process::Pid;

use super::family::Process;

// Positions among the fields that follow the program's name in `/proc/PID/stat`.
const STATE_FIELD: usize = 0;
const PARENT_FIELD: usize = 1;
const SESSION_FIELD: usize = 3;
const THREADS_FIELD: usize = 17;

/// Every process that this one can see. If `/proc` is not mounted, there are none.
pub fn all() -> Vec<Process> {
    let entries = fs::read_dir("/proc").into_iter().flatten();
    let id_of = |entry: DirEntry| entry.file_name().to_str()?.parse().ok();
    let ids = entries.flatten().filter_map(id_of);
    ids.filter_map(read_process).collect()
}

/// The id of a process's parent. It is 0 for the first process.
pub fn parent_of(id: u32) -> Option<u32> {
    Some(read_process(id)?.parent.cast_unsigned())
}

/// The name that a process was started under.
pub fn first_argument_of(id: u32) -> Option<Vec<u8>> {
    let arguments = fs::read(format!("/proc/{id}/cmdline")).ok()?;
    Some(arguments.split(|byte| *byte == 0).next()?.into())
}

/// Whether this process's standard input is a pipe that some process has as its standard output.
pub fn is_input_another_programs_output() -> io::Result<bool> {
    let pipe = fs::read_link("/proc/self/fd/0")?;
    if !pipe.as_os_str().as_encoded_bytes().starts_with(b"pipe:") {
        return Ok(false);
    }
    let mut processes = fs::read_dir("/proc")?.flatten();
    Ok(processes.any(|process| {
        fs::read_link(process.path().join("fd/1")).is_ok_and(|output| output == pipe)
    }))
}

/// Gives nothing for a process that has ended.
fn read_process(id: u32) -> Option<Process> {
    let stat = fs::read(format!("/proc/{id}/stat")).ok()?;
    // The program's name comes first, in brackets, and may hold anything.
    let after_name = stat.rsplit(|&byte| byte == b')').next()?;
    let after_name = str::from_utf8(after_name).ok()?;
    let fields: Vec<&str> = after_name.split_ascii_whitespace().collect();

    // A process also shows as a zombie when only its first thread has ended.
    let is_zombie = *fields.get(STATE_FIELD)? == "Z";
    let has_other_threads = *fields.get(THREADS_FIELD)? != "1";
    if is_zombie && !has_other_threads {
        return None;
    }
    Some(Process {
        id: Pid::from_raw(id.cast_signed())?,
        parent: fields.get(PARENT_FIELD)?.parse().ok()?,
        session: fields.get(SESSION_FIELD)?.parse().ok()?,
    })
}
