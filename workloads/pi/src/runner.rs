//! The worker's side: counts a chunk's points until its time is up.

use std::sync::Arc;

use paceline_protocol::{ChunkError, Count};
use paceline_simd::InstructionSet;
use paceline_workload::{BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings};

use crate::{
    count_inside,
    plan::{Params, Piece},
};

/// The points between two looks at the clock: about a millisecond on vector code. Steps end at multiples of
/// this, so that only a chunk's own ends split a block.
const STEP_POINTS: u64 = 1 << 22;

#[derive(Clone, Copy)]
struct Counter(InstructionSet);

pub fn make(_settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    Ok(Some(Arc::new(Counter(
        InstructionSet::chosen().map_err(|error| error.to_string())?,
    ))))
}

impl Runner for Counter {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(*self))
    }
}

impl BlockingSlot for Counter {
    fn run(&mut self, run: &mut ChunkRun) -> Result<Report, Box<ChunkError>> {
        let Params { seed } = run.params()?;
        let points = run.items();
        let (mut next, mut inside) = (points.start, 0);
        while next < points.end && (next == points.start || !run.is_over()) {
            let end = points.end.min((next + 1).next_multiple_of(STEP_POINTS));
            inside += count_inside(self.0, seed, next..end);
            next = end;
        }
        Report::new(
            next - points.start,
            &Piece {
                inside: Count(inside),
            },
        )
    }
}
