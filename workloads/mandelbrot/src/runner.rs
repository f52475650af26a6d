//! The worker's side: draws and compresses a chunk's rows until its time is up.

use std::sync::Arc;

use paceline_simd::InstructionSet;
use paceline_workload::{
    BlockingSlot, ChunkResult, ChunkRun, Report, Runner, SlotRunner, WorkerSettings,
};

use crate::{colour::Palette, kernel::Kernel, segment::SegmentWriter, view::View};

/// A chunk ends early once its rows take this much.
const MAX_RESULT_BYTES: usize = 2 << 20;

/// All that a worker does for a row: counting, colouring and compressing.
struct Painter {
    kernel: Kernel,
    palette: Palette,
    scanline: Vec<u8>,
    segment: SegmentWriter,
}

impl Painter {
    fn new(set: InstructionSet, view: View) -> Self {
        Self {
            kernel: Kernel::new(set, view),
            palette: Palette::new(view.max_iterations),
            scanline: vec![0; view.scanline_bytes()],
            segment: SegmentWriter::new(),
        }
    }

    /// Adds a row, unless it is stopped first.
    fn paint(&mut self, row: u32, is_stopped: &dyn Fn() -> bool) -> Option<()> {
        let counts = self.kernel.row(row, is_stopped)?;
        // A scanline's first byte is its filter type, which stays 0.
        self.palette.paint(counts, &mut self.scanline[1..]);
        self.segment.push(&self.scanline);
        Some(())
    }
}

/// It has no state to share, so it serves as the runner and as each of its slots.
#[derive(Clone, Copy)]
struct MandelbrotRunner {
    set: InstructionSet,
}

pub fn make(_settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    let set = InstructionSet::chosen().map_err(|error| error.to_string())?;
    Ok(Some(Arc::new(MandelbrotRunner { set })))
}

impl Runner for MandelbrotRunner {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(*self))
    }
}

impl BlockingSlot for MandelbrotRunner {
    fn run(&mut self, run: &mut ChunkRun) -> ChunkResult {
        let mut painter = Painter::new(self.set, run.params()?);
        let mut done = 0;
        for row in run.items() {
            if painter.paint(row as u32, &|| run.is_stopped()).is_none() {
                break;
            }
            done += 1;
            if run.is_over() || painter.segment.compressed_bytes() >= MAX_RESULT_BYTES {
                break;
            }
        }
        Report::new(done, &painter.segment.finish())
    }
}
