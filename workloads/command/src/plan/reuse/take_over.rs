//! Stores an earlier job's results as those of a new job.

use std::{mem, ops::Range};

use paceline_protocol::JobId;
use paceline_workload::{Edit, Edits, Error, Host, Record, WHOLE_STREAM, records};

use super::{
    chunk::{Splitter, read_piece},
    matching::{Job, Unmatched},
};
use crate::{
    plan::{
        executions::EXECUTIONS,
        pieces,
        returned::RETURNED,
        stdout::STDOUT,
        stored::{CommandPlan, Tally},
    },
    wire::{Execution, Piece},
};

/// Edits are committed once they come to this much.
const BATCH_BYTES: usize = 1 << 20;
/// What an edit counts for beside its data.
const EDIT_BYTES: usize = 200;

/// See [`Plan::reuse`](paceline_workload::Plan::reuse).
pub fn take_over(
    plan: &CommandPlan,
    earlier_id: &JobId,
    tally: &mut Tally,
    total: u64,
    host: &dyn Host,
) -> Result<Vec<Range<u64>>, Error> {
    let mut taken = Taken {
        host,
        tally,
        items: Vec::new(),
        edits: Edits::default(),
        edit_bytes: 0,
    };
    // An earlier try may have been interrupted.
    for stream in [STDOUT, RETURNED, EXECUTIONS] {
        taken.edits.remove(stream, WHOLE_STREAM);
    }
    host.read_job(earlier_id, &mut |stored_plan, earlier_host| {
        let earlier = Job {
            plan: &serde_json::from_str(stored_plan)?,
            host: earlier_host,
        };
        let mut unmatched = Unmatched::new(Job { plan, host }, total, earlier.plan)?;
        for stdout in records(earlier_host, STDOUT, WHOLE_STREAM) {
            taken.add_chunk(&stdout?, earlier, &mut unmatched)?;
        }
        taken.commit()
    })?;
    if taken.items.is_empty() && total > 0 {
        let warning =
            format!("reuse: none of the items succeeded in job {earlier_id}, so all of them run");
        taken.tally.warnings.add(&warning);
    }
    Ok(joined(taken.items))
}

/// What has been taken over so far.
struct Taken<'a> {
    host: &'a dyn Host,
    tally: &'a mut Tally,
    /// The new job's items, in no order.
    items: Vec<Range<u64>>,
    /// What is not yet committed.
    edits: Edits,
    edit_bytes: usize,
}

impl Taken<'_> {
    fn add_chunk(
        &mut self,
        stdout: &Record,
        earlier: Job<'_>,
        unmatched: &mut Unmatched,
    ) -> Result<(), Error> {
        let chunk_items = stdout.range.clone();
        let candidates = unmatched.candidates(earlier, chunk_items.clone())?;
        if !unmatched.has_any(&candidates, chunk_items.clone()) {
            return Ok(());
        }
        let piece = read_piece(stdout, earlier.host)?;
        if let Some(items) = unmatched.claim(&candidates, chunk_items.clone()) {
            return self.add(items, &piece);
        }
        if piece.executions.is_empty() {
            self.warn_of_repeat();
            return Ok(());
        }
        let mut splitter = Splitter::new(&piece, earlier.host)?;
        let mut first = chunk_items.start;
        for execution in Execution::each(&piece.executions) {
            let own_items = first..first + 1 + execution.more_items;
            first = own_items.end;
            if splitter.can_copy(execution)
                && let Some(items) = unmatched.claim(&candidates, own_items.clone())
            {
                self.add(items, &splitter.copy(execution)?)?;
                continue;
            }
            if unmatched.has_any(&candidates, own_items) {
                self.warn_of_repeat();
            }
            splitter.skip(execution)?;
        }
        Ok(())
    }

    fn warn_of_repeat(&mut self) {
        self.tally.warnings.add(
            "reuse: some items that had succeeded run again, because the list has changed around them and their \
             output cannot be taken apart from that of their neighbours",
        );
    }

    fn add(&mut self, items: Range<u64>, piece: &Piece) -> Result<(), Error> {
        self.tally.reused += items.end - items.start;
        let mut edits = pieces::store(self.tally, items.clone(), piece);
        edits
            .0
            .extend(pieces::uploads(piece).into_iter().map(Edit::Keep));
        for edit in edits.0 {
            self.edit_bytes += EDIT_BYTES;
            if let Edit::Put(_, record) = &edit {
                self.edit_bytes += record.data.len();
            }
            self.edits.0.push(edit);
        }
        self.items.push(items);
        if self.edit_bytes >= BATCH_BYTES {
            self.commit()?;
        }
        Ok(())
    }

    fn commit(&mut self) -> Result<(), Error> {
        self.edit_bytes = 0;
        Ok(self.host.write(mem::take(&mut self.edits))?)
    }
}

/// The same items in order, with neighbouring ranges joined.
fn joined(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_by_key(|range| range.start);
    let mut joined: Vec<Range<u64>> = Vec::new();
    for range in ranges {
        match joined.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => joined.push(range),
        }
    }
    joined
}
