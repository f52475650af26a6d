//! What a running chunk and the worker's memory watch tell each other.
//!
//! The runner says which process runs its item. The watch measures that from another thread, and may
//! ask for it to be stopped. A measurement takes time, in which the item may end and the next begin.
//! So each measurement names what it is of, and one that has come too late is dropped.

use std::time::Instant;

use paceline_protocol::MemoryShortage;
use parking_lot::Mutex;
use tokio::sync::Notify;

/// The memory of one running chunk.
#[derive(Default)]
pub struct MemoryGauge {
    state: Mutex<State>,
    stop_was_requested: Notify,
}

#[derive(Default)]
struct State {
    /// `None` between programs.
    item: Option<WatchedItem>,
    /// How many programs the chunk has had watched.
    programs: u64,
    /// The highest measurement of the running item.
    item_peak: Option<u64>,
    /// The highest measurement of any item.
    chunk_peak: Option<u64>,
    /// The watch's request to stop the running program.
    stop_request: Option<StopRequest>,
}

/// The item that a chunk is running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WatchedItem {
    /// The item's processes are the descendants of the process with this id.
    pub ancestor: u32,
    pub started: Instant,
    /// When its program began to work on the chunk. For a command, that is when the item began.
    pub program_started: Instant,
    /// Counts the chunk's programs. A command has one for each item.
    program_number: u64,
    /// Counts the items of one program. An interpreter runs many.
    item_number: u64,
}

/// Asks a runner to kill its program, because the worker is short of memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StopRequest {
    /// What the program held when it was chosen.
    pub held_bytes: u64,
    pub shortage: MemoryShortage,
}

/// The runner's side.
impl MemoryGauge {
    /// Notes that a program below the process `ancestor` has begun an item.
    pub fn begin_program(&self, ancestor: u32) {
        let now = Instant::now();
        let mut state = self.state.lock();
        state.programs += 1;
        state.item = Some(WatchedItem {
            ancestor,
            started: now,
            program_started: now,
            program_number: state.programs,
            item_number: 0,
        });
        state.item_peak = None;
        state.stop_request = None;
    }

    /// Notes that the same program has gone on to another item, and gives the last item's peak.
    pub fn begin_next_item(&self) -> Option<u64> {
        let mut state = self.state.lock();
        if let Some(item) = &mut state.item {
            item.started = Instant::now();
            item.item_number += 1;
        }
        state.item_peak.take()
    }

    /// Notes that the program runs no more items, and gives the last item's peak.
    pub fn end_program(&self) -> Option<u64> {
        let mut state = self.state.lock();
        state.item = None;
        state.stop_request = None;
        state.item_peak.take()
    }

    pub fn stop_request(&self) -> Option<StopRequest> {
        self.state.lock().stop_request
    }

    /// Returns once there is a [`Self::stop_request`]. It is cancel safe.
    pub async fn until_stop_is_requested(&self) {
        while self.stop_request().is_none() {
            self.stop_was_requested.notified().await;
        }
    }

    /// Drops a request to stop a program that has freed its memory since.
    pub fn dismiss_stop_request(&self) {
        self.state.lock().stop_request = None;
    }
}

/// The worker's side.
impl MemoryGauge {
    pub fn running_item(&self) -> Option<WatchedItem> {
        self.state.lock().item
    }

    /// The most that the chunk was seen to hold; `None` if it was never measured.
    pub fn chunk_peak(&self) -> Option<u64> {
        self.state.lock().chunk_peak
    }

    /// Notes what an item holds, and gives the most that it has held.
    pub fn record(&self, item: WatchedItem, bytes: u64) -> u64 {
        let mut state = self.state.lock();
        state.chunk_peak = state.chunk_peak.max(Some(bytes));
        if state.item != Some(item) {
            return bytes;
        }
        let peak = state.item_peak.unwrap_or(0).max(bytes);
        state.item_peak = Some(peak);
        peak
    }

    /// Asks the runner to kill the program that ran `item`, unless that program has ended.
    pub fn request_stop(&self, item: WatchedItem, request: StopRequest) {
        let mut state = self.state.lock();
        let running_program = state.item.map(|running| running.program_number);
        if running_program == Some(item.program_number) {
            state.stop_request = Some(request);
            self.stop_was_requested.notify_one();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST: StopRequest = StopRequest {
        held_bytes: 900,
        shortage: MemoryShortage {
            peak_bytes: 900,
            is_too_large: true,
        },
    };

    #[test]
    fn a_command_is_not_charged_or_stopped_for_the_one_before_it() {
        let gauge = MemoryGauge::default();
        gauge.begin_program(7);
        let measured = gauge.running_item().unwrap();
        gauge.end_program();
        gauge.begin_program(7);

        gauge.record(measured, 900);
        gauge.request_stop(measured, REQUEST);
        assert_eq!(gauge.stop_request(), None);
        assert_eq!(gauge.end_program(), None);
        assert_eq!(gauge.chunk_peak(), Some(900));
    }

    #[test]
    fn an_interpreter_is_asked_to_stop_even_if_it_has_begun_another_item() {
        let gauge = MemoryGauge::default();
        gauge.begin_program(7);
        let measured = gauge.running_item().unwrap();
        gauge.record(measured, 900);
        assert_eq!(gauge.record(measured, 500), 900);
        assert_eq!(gauge.begin_next_item(), Some(900));

        gauge.request_stop(measured, REQUEST);
        assert_eq!(gauge.stop_request(), Some(REQUEST));
        assert_eq!(gauge.end_program(), None);
    }
}
