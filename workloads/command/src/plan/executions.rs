//! Which items gave which part of a chunk's output, and their exit codes.

use std::ops::Range;

use paceline_workload::{Edits, Error, Host, records};

use crate::wire::{Execution, Piece};

/// This stream has a list of [`Execution`] for each finished chunk, unless that was one execution which exited with
/// 0, or its worker did not say.
pub const EXECUTIONS: &str = "executions";

/// Refuses executions that do not add up to the rest of a piece of this many items.
pub fn check(items: u64, piece: &Piece) -> Result<(), String> {
    if piece.executions.is_empty() && piece.for_parallel.is_none() {
        return Ok(());
    }
    let sum = |figure: fn(&Execution) -> u64| {
        let of_each = piece
            .executions
            .iter()
            .map(|it| figure(it).saturating_mul(it.repeats.saturating_add(1)));
        of_each.fold(0, u64::saturating_add)
    };
    let stderr_bytes = piece
        .for_parallel
        .as_ref()
        .map_or(0, |it| it.stderr.bytes());
    let totals = [
        ("items", sum(|it| it.more_items.saturating_add(1)), items),
        (
            "standard output",
            sum(|it| it.stdout_bytes),
            piece.stdout.bytes(),
        ),
        ("standard error", sum(|it| it.stderr_bytes), stderr_bytes),
        (
            "files",
            sum(|it| it.files as u64),
            piece.returned.files.len() as u64,
        ),
        (
            "folders",
            sum(|it| it.folders as u64),
            piece.returned.folders.len() as u64,
        ),
    ];
    match totals
        .into_iter()
        .find(|(_, summed, total)| summed != total)
    {
        Some((what, summed, total)) => {
            Err(format!("their {what} come to {summed}, and not to {total}"))
        }
        None => Ok(()),
    }
}

pub fn add(items: Range<u64>, executions: &[Execution], edits: &mut Edits) {
    match executions {
        []
        | [
            Execution {
                repeats: 0,
                exit_code: 0,
                ..
            },
        ] => {}
        _ => edits.put(
            EXECUTIONS,
            items,
            serde_json::to_vec(executions).expect("plain data"),
        ),
    }
}

/// The exit codes of these finished items.
pub fn exit_codes(items: Range<u64>, host: &dyn Host) -> Result<Vec<i32>, Error> {
    let mut codes = vec![0; (items.end - items.start) as usize];
    for record in records(host, EXECUTIONS, items.clone()) {
        let record = record?;
        let mut first = record.range.start;
        for execution in serde_json::from_slice::<Vec<Execution>>(&record.data)? {
            let end = first + (execution.repeats + 1) * (execution.more_items + 1);
            for index in first.max(items.start)..end.min(items.end) {
                codes[(index - items.start) as usize] = execution.exit_code;
            }
            first = end;
        }
    }
    Ok(codes)
}
