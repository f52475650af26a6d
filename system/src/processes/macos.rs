//! Asks macOS about processes. It tells only of the user's own, unless the user is root.

use std::{io, os::unix::ffi::OsStrExt, process};

use libproc::{
    bsd_info::BSDInfo,
    file_info::{PIDFDInfo, PIDFDInfoFlavor, pidfdinfo},
    pid_rusage::{RUsageInfoV0, pidrusage},
    proc_pid::pidinfo,
    processes::{ProcFilter, pids_by_type},
};
use rustix::process::{Pid, getsid};
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System, UpdateKind};

use super::family::Process;

/// Every process that this one can see.
pub fn all() -> Vec<Process> {
    let ids = pids_by_type(ProcFilter::All).unwrap_or_default();
    ids.into_iter().filter_map(read_process).collect()
}

/// The id of a process's parent. It is 0 for the first process.
pub fn parent_of(id: u32) -> Option<u32> {
    Some(read_process(id)?.parent.cast_unsigned())
}

/// The name that a process was started under.
pub fn first_argument_of(id: u32) -> Option<Vec<u8>> {
    let id = sysinfo::Pid::from_u32(id);
    let arguments = ProcessRefreshKind::nothing().with_cmd(UpdateKind::Always);
    let mut system = System::new().ok()?;
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[id]), false, arguments);
    Some(system.process(id)?.cmd().first()?.as_bytes().into())
}

/// The memory that macOS charges to a process, as Activity Monitor shows it. Compressed pages
/// count, and files that are mapped do not.
pub fn footprint_bytes(id: Pid) -> Option<u64> {
    let usage: RUsageInfoV0 = pidrusage(id.as_raw_pid()).ok()?;
    Some(usage.ri_phys_footprint)
}

/// Whether this process's standard input is a pipe that some process has as its standard output.
pub fn is_input_another_programs_output() -> io::Result<bool> {
    let pipe_of = |id: u32, file| pidfdinfo::<PipeEnd>(id.cast_signed(), file).ok();
    let Some(input) = pipe_of(process::id(), libc::STDIN_FILENO) else {
        return Ok(false);
    };
    let ids = pids_by_type(ProcFilter::All)?.into_iter();
    let mut outputs = ids.filter_map(|id| pipe_of(id, libc::STDOUT_FILENO));
    Ok(outputs.any(|output| output.handle == input.handle_of_other_end))
}

/// Gives nothing for a process that has ended.
fn read_process(id: u32) -> Option<Process> {
    let id = Pid::from_raw(id.cast_signed())?;
    let info: BSDInfo = pidinfo(id.as_raw_pid(), 0).ok()?;
    if info.pbi_status == libc::SZOMB {
        return None;
    }
    Some(Process {
        id,
        parent: info.pbi_ppid.cast_signed(),
        session: getsid(Some(id)).ok()?.as_raw_pid(),
    })
}

/// It has the layout of `pipe_fdinfo` in `sys/proc_info.h`.
#[derive(Default)]
#[repr(C)]
struct PipeEnd {
    _about_the_file: [u64; 20],
    handle: u64,
    handle_of_other_end: u64,
    _status: u64,
}

impl PIDFDInfo for PipeEnd {
    fn flavor() -> PIDFDInfoFlavor {
        PIDFDInfoFlavor::PipeInfo
    }
}
