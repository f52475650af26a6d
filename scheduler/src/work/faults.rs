//! Reads from a worker's error what the failure points at.

use paceline_engine::Fault;
use paceline_protocol::{Blame, ChunkError, MAX_MEMORY_BYTES};

/// What a shell exits with when it cannot run a program, and when it cannot find one. The loader exits with the
/// second when a library is missing.
const CANNOT_START: [i32; 2] = [126, 127];
/// SIGHUP and SIGTERM, which a machine sends as it shuts down or takes its resources back.
const SHUTDOWN_SIGNALS: [i32; 2] = [1, 15];
/// A program that has caught a signal exits with this plus the signal's number.
const SIGNAL_BASE: i32 = 128;
/// What programs print when a disk is full.
const FULL_DISK_MESSAGES: [&str; 2] = ["No space left on device", "Disk quota exceeded"];

pub fn fault_of(error: &ChunkError) -> Fault {
    if let Some(mut shortage) = error.memory_shortage {
        shortage.peak_bytes = shortage.peak_bytes.min(MAX_MEMORY_BYTES);
        return Fault::Memory(shortage);
    }
    match error.blame {
        Blame::Worker => Fault::Worker,
        Blame::Item if error.always_counts => Fault::Counted,
        Blame::Item if points_at_worker(error) => Fault::Surroundings,
        Blame::Item => Fault::Item,
    }
}

/// Older workers, and those in other languages, do not set `suspects_worker`, so the signs are read here.
fn points_at_worker(error: &ChunkError) -> bool {
    let could_not_start = error.exit_code.is_some_and(|it| CANNOT_START.contains(&it));
    let caught_signal = error.exit_code.map(|code| code.saturating_sub(SIGNAL_BASE));
    let signal = error.signal.or(caught_signal);
    let was_shut_down = signal.is_some_and(|it| SHUTDOWN_SIGNALS.contains(&it));
    let stderr = error.stderr.as_deref().unwrap_or_default();
    let is_mentioned = |text| error.message.contains(text) || stderr.contains(text);
    let has_full_disk = FULL_DISK_MESSAGES.into_iter().any(is_mentioned);
    error.suspects_worker || could_not_start || was_shut_down || has_full_disk
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn missing_programs_shutdowns_and_full_disks_point_at_the_worker() {
        let cases = [
            (json!({"exit_code": 1, "stderr": "bad input"}), Fault::Item),
            (json!({"signal": 11}), Fault::Item),
            (json!({"exit_code": 15}), Fault::Item),
            (json!({"exit_code": 127}), Fault::Surroundings),
            (json!({"exit_code": 143}), Fault::Surroundings),
            (json!({"signal": 15}), Fault::Surroundings),
            (
                json!({"stderr": "cp: No space left on device"}),
                Fault::Surroundings,
            ),
            (json!({"suspects_worker": true}), Fault::Surroundings),
            (json!({"blame": "worker", "exit_code": 127}), Fault::Worker),
        ];
        for (fields, fault) in cases {
            let error = serde_json::from_value(fields.clone()).unwrap();
            assert_eq!(fault_of(&error), fault, "{fields}");
        }
    }
}
