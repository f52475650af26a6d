//! Makes sure that a worker may open enough files for all of its slots.

use paceline_system::files::raise_open_file_limit;

/// A slot that runs users' code holds pipes, sockets, its output and the files that it transfers.
const FILES_PER_SLOT: u64 = 12;
/// For connections, locks and transfers that several slots share.
const FILES_OF_THE_WORKER: u64 = 128;
/// The limit is raised to this many times the estimate, where the system allows it.
const SAFETY_FACTOR: u64 = 4;

/// Raises the limit on open files if these slots need that, and gives how many of them it allows.
///
/// Commands inherit the limit, and some are slow to start under a very high one. So it is not simply
/// raised to the most.
pub fn make_room_for(slots: u32) -> u32 {
    let needed = FILES_OF_THE_WORKER + FILES_PER_SLOT * u64::from(slots);
    let files = raise_open_file_limit(SAFETY_FACTOR * needed);
    let possible = (files.saturating_sub(FILES_OF_THE_WORKER) / FILES_PER_SLOT).max(1);
    if possible >= u64::from(slots) {
        return slots;
    }
    tracing::warn!(
        "using {possible} of {slots} slots, because the hard limit on open files is {files}; all of them \
         need {needed}. Raise it with `ulimit -Hn`, or LimitNOFILE= in a systemd unit"
    );
    possible as u32
}
