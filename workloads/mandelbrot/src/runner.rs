//! The worker's side: draws and compresses a chunk's rows until its time is up.

use std::sync::Arc;

use paceline_protocol::ChunkError;
use paceline_simd::InstructionSet;
use paceline_workload::{BlockingSlot, ChunkRun, Report, Runner, SlotRunner, WorkerSettings};

use crate::{Kernel, View, colour::Palette, segment::SegmentWriter};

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
        self.palette
            .paint(self.kernel.row(row, is_stopped)?, &mut self.scanline[1..]);
        self.segment.push(&self.scanline);
        Some(())
    }
}

#[derive(Clone, Copy)]
struct Rows(InstructionSet);

pub fn make(_settings: &WorkerSettings) -> Result<Option<Arc<dyn Runner>>, String> {
    Ok(Some(Arc::new(Rows(
        InstructionSet::chosen().map_err(|error| error.to_string())?,
    ))))
}

impl Runner for Rows {
    fn slot(self: Arc<Self>) -> SlotRunner {
        SlotRunner::Blocking(Box::new(*self))
    }
}

impl BlockingSlot for Rows {
    fn run(&mut self, run: &mut ChunkRun) -> Result<Report, Box<ChunkError>> {
        let mut painter = Painter::new(self.0, run.params()?);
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
