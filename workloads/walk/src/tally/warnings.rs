//! What a report must tell its reader about the parts of the tree that it lacks.

use super::sum::Tally;
use crate::{paths, walk::Walk};

/// Whether `stop_depth` has kept the walk out of a directory.
pub fn is_cut_short(tally: &Tally, walk: &Walk) -> bool {
    let deepest = tally.audit.deepest.first();
    deepest.is_some_and(|it| !walk.options.may_read_at(it.measure as usize))
}

/// One sentence for each reason why the report is incomplete.
pub fn warnings(tally: &Tally, walk: &Walk) -> Vec<String> {
    let mut warnings = Vec::new();
    for mount in &tally.hung_mounts {
        let mount = paths::printable(&mount.0);
        warnings.push(format!(
            "the mount {mount} hung, so the walk left out all or part of it"
        ));
    }
    if is_cut_short(tally, walk)
        && let Some(depth) = walk.options.stop_depth
    {
        warnings.push(format!(
            "the walk stopped at depth {depth}, so its totals leave out all that is deeper"
        ));
    }
    // The count is left out so that the sentence stays the same while the job runs.
    if tally.errors > 0 {
        warnings.push("the walk is incomplete, because some entries could not be read".into());
    }
    warnings
}
