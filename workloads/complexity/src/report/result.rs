//! Puts a finished job's `result` together.

use paceline_protocol::Time;
use paceline_workload::{Error, Host};
use serde_json::{Value, json};

use super::{
    limit::LimitCheck,
    notes,
    tables::{hotspots, largest_increases, trend, worst_functions},
    tip::Tip,
    unread::Unread,
};
use crate::{
    history::Pinned,
    measured::{Measured, Row},
    tally::Tally,
};

/// If a function is above `fail_above`, the result comes inside an [`Error::FailedCheck`].
pub fn result(
    pinned: &Pinned,
    fail_above: Option<u32>,
    tally: &Tally,
    host: &dyn Host,
) -> Result<Value, Error> {
    let measured = Measured::read(pinned, host)?;
    let rows = measured.rows();
    let average = average(&rows);
    let tip = Tip::read(&measured.scores, host)?;
    let unread = Unread::read(pinned, tally, &measured, &tip, host)?;
    let check = fail_above.map(|limit| LimitCheck::run(limit, pinned, &measured.scores, host));
    let check = check.transpose()?;
    let since = pinned.details.as_ref().and_then(|details| details.since);

    let notes = [
        average.is_none().then(|| notes::nothing_measured(pinned)),
        notes::shallow(pinned),
        notes::unread(&unread),
        notes::left_out(&tip.left_out),
        notes::older_workers(tally),
        check.as_ref().and_then(notes::unchecked),
    ];
    let result = json!({
        "average_complexity": average,
        "commits": pinned.commits,
        "tip": pinned.tip,
        "since": since.map(|seconds| Time::from_micros(seconds * 1_000_000).to_string()),
        "shallow": pinned.is_shallow,
        "distinct_files": pinned.files,
        "unreadable_files": tally.unreadable_files,
        "workers": tally.workers.len(),
        "notes": Vec::from_iter(notes.into_iter().flatten()),
        "unread": unread,
        "left_out": tip.left_out,
        "limit": check,
        "hotspots": hotspots(&tip.own_files, &measured.scores),
        "worst_functions": worst_functions(&tip.own_files, tally),
        "largest_increases": largest_increases(&rows),
        "trend": trend(&rows),
        "unreadable": unread.listed,
    });
    match check.and_then(|check| check.failure()) {
        Some(cause) => Err(Error::FailedCheck {
            cause,
            result: Box::new(result),
        }),
        None => Ok(result),
    }
}

/// The mean over the commits. It is `None` if no commit has a file with a score.
fn average(rows: &[Row]) -> Option<f64> {
    let sum: f64 = rows.iter().map(|row| row.average_complexity).sum();
    let has_score = rows.iter().any(|row| row.files > 0);
    has_score.then(|| sum / rows.len() as f64)
}
