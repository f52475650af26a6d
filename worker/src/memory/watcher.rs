//! The thread that measures a worker's items again and again, and frees memory when it is short.
//!
//! It has a thread because a look at a process can block while that process is busy with its memory.

use std::{
    collections::HashMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use paceline_protocol::{ChunkId, MemoryShortage};
use paceline_usercode::MemoryMeter;
use paceline_workload::{Runner, Signals, StopRequest, WatchedItem};
use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

use super::{
    limit::MemoryLimit,
    victims::{self, Candidate},
};

/// The pause between two rounds of measurements, when the items could soon fill the memory.
const SHORT_PAUSE: Duration = Duration::from_millis(50);
/// The pause when they could not.
const LONG_PAUSE: Duration = Duration::from_millis(125);
/// The pause when no chunk runs, or when measuring is very slow.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// No item gains more than this in a long pause.
const FASTEST_GROWTH_BYTES: u64 = 1 << 30;
/// A younger item is not measured. Most tiny commands are therefore never looked at.
const YOUNGEST_ITEM: Duration = Duration::from_millis(5);
/// The scheduler is told of growing peaks at most this often, beside the usual requests.
const NEWS_INTERVAL: Duration = Duration::from_millis(200);
/// A change of the usable memory by less than one part in this many is not passed on.
const PARTS_PER_SMALL_CHANGE: u64 = 32;

/// What the thread shares with the dispatcher.
#[derive(Default)]
pub struct Shared {
    /// The running chunks of users' own code.
    pub chunks: Mutex<HashMap<ChunkId, WatchedChunk>>,
    pub chunk_was_added: Condvar,
    /// What the scheduler is told that the items may hold.
    pub usable_bytes: AtomicU64,
    /// Tells the dispatcher that the scheduler should hear of the peaks now.
    pub peak_has_grown: Notify,
    /// Ends the thread.
    pub is_closed: AtomicBool,
}

#[derive(Clone)]
pub struct WatchedChunk {
    pub signals: Arc<Signals>,
    /// The memory in its job's `resources`; 0 if the job states none.
    pub stated_bytes: u64,
    /// A peak above this is news to the scheduler.
    pub news_above_bytes: u64,
}

pub struct Watcher {
    pub shared: Arc<Shared>,
    pub limit: MemoryLimit,
    /// False if the scheduler would count a stopped item as one that has failed.
    pub may_stop_items: bool,
    /// They may keep idle programs. The thread must not keep them from tidying up as the worker leaves.
    pub runners: Vec<Weak<dyn Runner>>,
}

/// A running item, as one round has found it.
struct MeasuredItem {
    signals: Arc<Signals>,
    item: WatchedItem,
    candidate: Candidate,
    peak_bytes: u64,
}

/// A program that a runner keeps warm, as one round has found it.
struct IdleProgram {
    runner: Weak<dyn Runner>,
    ancestor: u32,
    held_bytes: u64,
}

impl Watcher {
    /// Blocks until [`Shared::is_closed`].
    pub fn run(self) {
        let mut last_news = Instant::now();
        let mut last_cost = Duration::ZERO;
        while !self.shared.is_closed.load(Ordering::Relaxed) {
            let began = Instant::now();
            let is_near_limit = self.measure_and_free();
            if last_news.elapsed() >= NEWS_INTERVAL && self.take_news() {
                self.shared.peak_has_grown.notify_one();
                last_news = Instant::now();
            }
            // One slow round may only mean that the machine was busy.
            let cost = began.elapsed();
            let pause = pause_after(cost.min(last_cost), is_near_limit);
            last_cost = cost;

            self.wait_for_a_chunk();
            thread::sleep(pause);
        }
    }

    fn wait_for_a_chunk(&self) {
        let mut chunks = self.shared.chunks.lock();
        if chunks.is_empty() {
            let chunk_was_added = &self.shared.chunk_was_added;
            chunk_was_added.wait_for(&mut chunks, LONGEST_PAUSE);
        }
    }

    /// One round. It gives whether the items could soon fill the memory.
    fn measure_and_free(&self) -> bool {
        let meter = MemoryMeter::for_this_moment();
        let mut items = self.measure_items(&meter);
        let idle_programs = self.measure_idle_programs(&meter);
        let idle_bytes: u64 = idle_programs.iter().map(|it| it.held_bytes).sum();
        let held = idle_bytes + held_by(&items);
        let usable = self.limit.usable(held, MemoryMeter::available_bytes);
        self.publish_usable(usable);
        let could_grow_by = FASTEST_GROWTH_BYTES * items.len().max(1) as u64;

        // An item that is being stopped is about to free its memory.
        items.retain(|it| {
            it.signals.memory.stop_request().is_none() && !it.signals.stop.is_raised()
        });
        if self.may_stop_items {
            self.stop_items(&items, usable);
        }
        // Items are stopped only if they would not fit even without the idle programs.
        let excess = (idle_bytes + held_by(&items)).saturating_sub(usable);
        end_idle_programs(idle_programs, excess);
        held + could_grow_by > usable
    }

    fn measure_items(&self, meter: &MemoryMeter) -> Vec<MeasuredItem> {
        let chunks: Vec<_> = self.shared.chunks.lock().values().cloned().collect();
        let measured = chunks.into_iter().map(|chunk| measure_item(meter, chunk));
        measured.flatten().collect()
    }

    fn measure_idle_programs(&self, meter: &MemoryMeter) -> Vec<IdleProgram> {
        let mut programs = Vec::new();
        for runner in self.runners.iter().filter_map(Weak::upgrade) {
            for ancestor in runner.idle_programs() {
                programs.push(IdleProgram {
                    runner: Arc::downgrade(&runner),
                    ancestor,
                    held_bytes: meter.bytes_below(ancestor).unwrap_or(0),
                });
            }
        }
        programs
    }

    fn stop_items(&self, items: &[MeasuredItem], usable: u64) {
        let candidates: Vec<_> = items.iter().map(|it| it.candidate).collect();
        for victim in victims::choose(&candidates, usable, self.limit.ceiling()) {
            let measured = &items[victim.index];
            let request = StopRequest {
                held_bytes: measured.candidate.held_bytes,
                shortage: MemoryShortage {
                    peak_bytes: measured.peak_bytes,
                    is_too_large: victim.is_too_large,
                },
            };
            measured.signals.memory.request_stop(measured.item, request);
        }
    }

    /// The machine's free memory changes all the time, and the scheduler need not follow each change.
    fn publish_usable(&self, usable: u64) {
        let published = self.shared.usable_bytes.load(Ordering::Relaxed);
        let is_large_change = published.abs_diff(usable) > published / PARTS_PER_SMALL_CHANGE;
        if is_large_change || usable == self.limit.ceiling() {
            // To the scheduler, 0 would mean that the worker does not count its memory.
            let usable_bytes = &self.shared.usable_bytes;
            usable_bytes.store(usable.max(1), Ordering::Relaxed);
        }
    }

    /// Whether a chunk's peak is news. That peak is news again once it has grown by a quarter.
    fn take_news(&self) -> bool {
        let mut has_news = false;
        for chunk in self.shared.chunks.lock().values_mut() {
            let peak = chunk.signals.memory.chunk_peak().unwrap_or(0);
            if peak > chunk.news_above_bytes {
                chunk.news_above_bytes = peak + peak / 4;
                has_news = true;
            }
        }
        has_news
    }
}

fn measure_item(meter: &MemoryMeter, chunk: WatchedChunk) -> Option<MeasuredItem> {
    let item = chunk.signals.memory.running_item()?;
    if item.program_started.elapsed() < YOUNGEST_ITEM {
        return None;
    }
    let held_bytes = meter.bytes_below(item.ancestor)?;
    Some(MeasuredItem {
        item,
        candidate: Candidate {
            held_bytes,
            stated_bytes: chunk.stated_bytes,
            started: item.started,
        },
        peak_bytes: chunk.signals.memory.record(item, held_bytes),
        signals: chunk.signals,
    })
}

fn held_by(items: &[MeasuredItem]) -> u64 {
    items.iter().map(|it| it.candidate.held_bytes).sum()
}

/// Ends the largest programs until they have freed this many bytes.
fn end_idle_programs(mut programs: Vec<IdleProgram>, mut bytes_to_free: u64) {
    programs.sort_by_key(|program| program.held_bytes);
    while bytes_to_free > 0
        && let Some(program) = programs.pop()
    {
        if let Some(runner) = program.runner.upgrade() {
            runner.end_idle_program(program.ancestor);
        }
        bytes_to_free = bytes_to_free.saturating_sub(program.held_bytes);
    }
}

/// Measuring may take a tenth of one core near the limit, and a fiftieth otherwise.
fn pause_after(cost: Duration, is_near_limit: bool) -> Duration {
    if is_near_limit {
        (10 * cost).clamp(SHORT_PAUSE, LONGEST_PAUSE)
    } else {
        (50 * cost).clamp(LONG_PAUSE, LONGEST_PAUSE)
    }
}
