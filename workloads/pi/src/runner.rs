//! The worker's side: counts a chunk's points until its time is up.

use std::sync::Arc;

use paceline_protocol::Count;
use paceline_simd::InstructionSet;
use paceline_workload::{
    BlockingSlot, ChunkResult, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};

use crate::{
    kernel::count_inside,
    wire::{Params, Piece},
};

/// The points between two looks at the clock: about a millisecond on vector code. Steps end at
/// multiples of this, so that only a chunk's own ends split a block.
const STEP_POINTS: u64 = 1 << 22;

/// It has no state to share, so it serves as the runner and as each of its slots.
#[derive(Clone, Copy)]
struct PiRunner {
    set: InstructionSet,
}

pub fn make(_settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    let set = InstructionSet::chosen().map_err(|error| error.to_string())?;
    Ok(Some(Arc::new(PiRunner { set })))
}

impl Runner for PiRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(*self))
    }
}

impl BlockingSlot for PiRunner {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult {
        let Params { seed } = run.params()?;
        let points = run.items();
        let mut next = points.start;
        let mut inside = 0;
        while next < points.end && (next == points.start || !run.is_over()) {
            let end = points.end.min((next + 1).next_multiple_of(STEP_POINTS));
            inside += count_inside(self.set, seed, next..end);
            next = end;
        }
        let piece = Piece {
            inside: Count(inside),
        };
        Report::new(next - points.start, &piece)
    }
}
