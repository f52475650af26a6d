//! Keeps one slow item from holding up its neighbours in a chunk.
//!
//! Once the chunk is over and its current item has proved slow, the items before that one are
//! reported, and those after it go back to the job. The slow item runs on all the while.

use std::{future, mem, pin::Pin};

use paceline_workload::{ChunkRun, Report};
use tokio::time::Instant;

use super::{errors::Interruption, output::ChunkOutput};

/// Uploads the finished items' output if it is large, and gives their report.
type Preparation = Pin<Box<dyn Future<Output = Result<Report, Interruption>> + Send>>;

/// How far a chunk is with its one early report.
pub enum EarlyReport {
    /// The chunk has made its report, or its items do not run one after another.
    NotNeeded,
    /// The chunk will make one if an item proves slow.
    Possible,
    Preparing(Preparation),
    /// The finished items' output could not be sent. A chunk reports its items in order, so the
    /// slow item cannot count either.
    Failed(Interruption),
}

impl EarlyReport {
    pub fn is_possible(&self) -> bool {
        matches!(self, Self::Possible)
    }

    pub fn has_failed(&self) -> bool {
        matches!(self, Self::Failed(_))
    }

    /// When the report is due if the item is still running then. A recall can make it sooner.
    pub fn due_at(&self, run: &ChunkRun, item_started: Instant) -> Option<Instant> {
        if !self.is_possible() {
            return None;
        }
        let chunk_over_at = Instant::now().checked_add(run.time_left())?;
        Some(chunk_over_at.max(item_started + run.slow_item_time()))
    }

    pub fn is_due(&self, run: &ChunkRun, item_started: Instant) -> bool {
        self.is_possible()
            && run.time_left().is_zero()
            && item_started.elapsed() >= run.slow_item_time()
    }

    /// Begins the report of the items whose output is `finished`. [`Self::send`] does the work.
    pub fn begin(&mut self, finished: ChunkOutput, run: &ChunkRun) {
        let run = run.clone();
        *self = Self::Preparing(Box::pin(async move { finished.into_report(&run).await }));
    }

    /// Prepares and sends a report that has begun. If none has, it never returns. It is cancel safe.
    pub async fn send(&mut self, run: &mut ChunkRun, item_started: Instant) {
        let Self::Preparing(preparation) = self else {
            return future::pending().await;
        };
        match preparation.await {
            Ok(report) => {
                run.report_early(report, item_started.elapsed());
                *self = Self::NotNeeded;
            }
            Err(interruption) => *self = Self::Failed(interruption),
        }
    }

    /// Completes a report that has begun, now that its slow item has ended.
    pub async fn complete(
        &mut self,
        run: &mut ChunkRun,
        item_started: Instant,
    ) -> Result<(), Interruption> {
        if let Self::Preparing(_) = self {
            self.send(run, item_started).await;
        }
        match mem::replace(self, Self::NotNeeded) {
            Self::Failed(interruption) => return Err(interruption),
            unchanged => *self = unchanged,
        }
        Ok(())
    }
}
