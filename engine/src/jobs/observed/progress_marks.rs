//! How far a job was at some recent times, from which follows the rate that it really gets.

use std::collections::VecDeque;

use crate::time::{Micros, micros, seconds};

/// A rate covers at least this long, and at least this many chunks' time and this many marks. So
/// it spans the turns of other jobs, and the gaps between long items.
const WINDOW_SECONDS: f64 = 15.0;
const WINDOW_CHUNKS: f64 = 3.0;
const WINDOW_MARKS: usize = 4;
const MARKS_PER_WINDOW: Micros = 15;

#[derive(Default)]
pub(crate) struct ProgressMarks {
    /// Times and numbers of items, oldest first. Items that were running count in part.
    marks: VecDeque<(Micros, f64)>,
    /// How long the job's chunks have run lately.
    chunk_seconds: f64,
}

impl ProgressMarks {
    pub fn is_empty(&self) -> bool {
        self.marks.is_empty()
    }

    pub fn is_due(&self, now: Micros) -> bool {
        let last = self.marks.back();
        last.is_none_or(|&(at, _)| now - at >= self.window() / MARKS_PER_WINDOW)
    }

    pub fn note_chunk(&mut self, seconds: f64) {
        self.chunk_seconds += (seconds - self.chunk_seconds) / 4.0;
    }

    pub fn add(&mut self, now: Micros, items: f64) {
        self.marks.push_back((now, items));
        while self.marks.len() > WINDOW_MARKS && now - self.marks[1].0 >= self.window() {
            self.marks.pop_front();
        }
    }

    /// Forgets the past, after a time in which the job was not meant to run.
    pub fn clear(&mut self) {
        self.marks.clear();
    }

    /// Items a second, given how far the job is now. `None` until it has got anywhere.
    pub fn rate(&self, now: Micros, items: f64) -> Option<f64> {
        let &(since, items_then) = self.marks.front()?;
        (now > since && items > items_then).then(|| (items - items_then) / seconds(now - since))
    }

    fn window(&self) -> Micros {
        micros(WINDOW_SECONDS.max(WINDOW_CHUNKS * self.chunk_seconds))
    }
}
