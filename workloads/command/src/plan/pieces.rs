//! Checks and stores what the finished items of a chunk gave.

use std::ops::Range;

use paceline_protocol::{Invalid, UploadId};
use paceline_workload::Edits;

use super::{executions, parallel, returned, stdout, stored::Tally};
use crate::wire::Piece;

pub fn check(items: Range<u64>, piece: &Piece) -> Result<(), Invalid> {
    returned::check(&piece.returned).map_err(|cause| Invalid::field("returned", cause))?;
    executions::check(items.end - items.start, piece)
        .map_err(|cause| Invalid::field("executions", cause))
}

pub fn uploads(piece: &Piece) -> Vec<UploadId> {
    let printed = [piece.stdout.upload_id(), parallel::stderr_upload(piece)];
    returned::uploads(&piece.returned)
        .chain(printed.into_iter().flatten())
        .collect()
}

/// Counts the items and their output, and gives the edits that store those.
pub fn store(tally: &mut Tally, items: Range<u64>, piece: &Piece) -> Edits {
    let mut edits = stdout::add(tally, items.clone(), &piece.stdout);
    returned::add(tally, items.clone(), &piece.returned, &mut edits);
    executions::add(items, &piece.executions, &mut edits);
    tally.not_returned.add_all(&piece.not_returned);
    tally.warnings.add_all(&piece.warnings);
    edits
}
