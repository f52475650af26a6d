//! Keeps workers' notices that they wait for a file system, for the job's status.

use paceline_protocol::Time;
use paceline_workload::{Edits, Error, Host, WHOLE_STREAM, records};
use serde::{Deserialize, Serialize};

use super::streams::{self, at, json};
use crate::{
    paths,
    stuck::{Notice, REPEAT_EVERY},
};

/// A notice lapses unless it is repeated, since its worker may have died.
const LIFETIME_SECONDS: i64 = 3 * REPEAT_EVERY.as_secs() as i64;
const MAX_REASON_CHARS: usize = 2000;
const REASONS_SHOWN: usize = 3;

#[derive(Serialize, Deserialize)]
struct Stored {
    reason: String,
    /// In seconds since 1970.
    received_at: i64,
}

/// Stores a notice, in the place of the same worker's last one about the same mount.
pub fn receive(request: &[u8], host: &dyn Host) -> Result<(), Error> {
    let notice: Notice = serde_json::from_slice(request)
        .map_err(|error| Error::Failed(format!("the notice cannot be read: {error}")))?;
    let sender = paths::hash(0, notice.worker.as_bytes());
    let position = paths::hash(sender, notice.mount.as_bytes()) % WHOLE_STREAM.end;
    let mut edits = Edits::default();
    match notice.reason {
        Some(reason) => {
            let stored = Stored {
                reason: reason.chars().take(MAX_REASON_CHARS).collect(),
                received_at: Time::now().0.as_second(),
            };
            edits.put(streams::NOTICES, at(position), json(&stored));
        }
        None => edits.remove(streams::NOTICES, at(position)),
    }
    Ok(host.write(edits)?)
}

/// What workers are waiting for now, as one sentence.
pub fn waiting_reason(host: &dyn Host) -> Result<Option<String>, Error> {
    let oldest = Time::now().0.as_second() - LIFETIME_SECONDS;
    let mut reasons = Vec::new();
    for record in records(host, streams::NOTICES, WHOLE_STREAM) {
        let stored: Stored = serde_json::from_slice(&record?.data)?;
        if stored.received_at >= oldest {
            reasons.push(stored.reason);
        }
    }
    if reasons.len() > REASONS_SHOWN {
        let more = reasons.split_off(REASONS_SHOWN).len();
        reasons.push(format!("and {more} more such waits"));
    }
    Ok((!reasons.is_empty()).then(|| reasons.join("; ")))
}
