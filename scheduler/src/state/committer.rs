//! The loop that commits. Whatever arrives during one commit shares the next.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    time::Instant,
};

use super::{batch::FollowUp, term::Term};
use crate::store::Writer;

/// Commits batches until the term is over. `start` gets each follow-up once its batch is on disk.
pub fn run_commits(term: &Term, writer: &mut dyn Writer, start: impl Fn(FollowUp)) {
    // A panic ends the term, and this thread must live on to begin the next one.
    let _ = catch_unwind(AssertUnwindSafe(|| commit_batches(term, writer, start)));
    term.disconnect_all();
}

fn commit_batches(term: &Term, writer: &mut dyn Writer, start: impl Fn(FollowUp)) {
    let _guard = term.end_on_panic();
    while let Some(mut batch) = term.next_batch() {
        let began = Instant::now();
        let confirm = |time| term.confirm_lead(time);
        if let Err(error) = writer.commit_and_confirm(&batch.changes, &confirm) {
            term.end(error.to_string());
            return;
        }
        term.finish_batch(&mut batch, began);
        for follow_up in batch.follow_ups {
            start(follow_up);
        }
    }
}
