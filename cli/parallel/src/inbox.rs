//! Where the driver waits for the backend, the input and signals at once.
//!
//! It holds a bounded amount of each, so whoever is too far ahead of the driver blocks.

use std::{collections::VecDeque, sync::Arc, thread, time::Duration};

use parking_lot::{Condvar, Mutex};

use crate::{
    backend::{Captured, Event, EventSink},
    input::{Work, WorkList},
};

/// How much memory the waiting events may take, and as much again the waiting work.
const MOST_BYTES: usize = 4 << 20;

/// What each waiting thing counts for, beside its data.
const OVERHEAD_BYTES: usize = 256;

/// What an open file counts for, so that only a few of them wait.
const FILE_BYTES: usize = MOST_BYTES / 4;

pub enum Message {
    Event(Event),
    Work(Work),
    /// All work has been taken, or the rest cannot be read.
    InputEnded(anyhow::Result<()>),
    /// The user wants no more tasks to start.
    HungUp,
}

#[derive(Default)]
pub struct Inbox {
    state: Mutex<State>,
    has_news: Condvar,
    has_room_for_events: Condvar,
    has_room_for_work: Condvar,
}

#[derive(Default)]
struct State {
    events: VecDeque<Event>,
    event_bytes: usize,
    work: VecDeque<Work>,
    work_bytes: usize,
    input_end: Option<anyhow::Result<()>>,
    has_hung_up: bool,
    /// Whether the run is over, so that all that arrives is dropped.
    is_closed: bool,
}

impl Inbox {
    pub fn event_sink(self: &Arc<Self>) -> EventSink {
        let inbox = self.clone();
        Arc::new(move |event| inbox.add_event(event))
    }

    /// Reads the work on a thread of its own, so that slow input does not hold up the output.
    pub fn read_in_background(self: &Arc<Self>, mut list: WorkList) {
        let inbox = self.clone();
        thread::spawn(move || {
            let end = list.try_for_each(|work| inbox.add_work(work?));
            inbox.state.lock().input_end = Some(end);
            inbox.has_news.notify_one();
        });
    }

    pub fn hang_up(&self) {
        self.state.lock().has_hung_up = true;
        self.has_news.notify_one();
    }

    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.has_room_for_events.notify_all();
        self.has_room_for_work.notify_all();
    }

    /// The next message, or `None` if there is none yet after `patience`. Work comes only if it is wanted.
    pub fn next(&self, wants_work: bool, patience: Duration) -> Option<Message> {
        let mut state = self.state.lock();
        if let Some(message) = self.take(&mut state, wants_work) {
            return Some(message);
        }
        if !patience.is_zero() {
            self.has_news.wait_for(&mut state, patience);
        }
        self.take(&mut state, wants_work)
    }

    fn take(&self, state: &mut State, wants_work: bool) -> Option<Message> {
        if state.is_closed {
            return None;
        }
        if std::mem::take(&mut state.has_hung_up) {
            return Some(Message::HungUp);
        }
        if let Some(event) = state.events.pop_front() {
            state.event_bytes -= event_bytes(&event);
            self.has_room_for_events.notify_one();
            return Some(Message::Event(event));
        }
        if let Some(work) = state.work.pop_front_if(|_| wants_work) {
            state.work_bytes -= work.bytes() + OVERHEAD_BYTES;
            // Waking the reader for every piece would take longer than reading it.
            if state.work_bytes < MOST_BYTES / 2 {
                self.has_room_for_work.notify_one();
            }
            return Some(Message::Work(work));
        }
        let is_drained = state.work.is_empty();
        state
            .input_end
            .take_if(|_| is_drained)
            .map(Message::InputEnded)
    }

    fn add_event(&self, event: Event) {
        let mut state = self.state.lock();
        // The driver's own thread may send the others, through a call to the backend, so they never block.
        let may_block = matches!(event, Event::Printed { .. } | Event::Ended(_));
        while may_block && state.event_bytes >= MOST_BYTES && !state.is_closed {
            self.has_room_for_events.wait(&mut state);
        }
        if !state.is_closed {
            state.event_bytes += event_bytes(&event);
            state.events.push_back(event);
            drop(state);
            self.has_news.notify_one();
        }
    }

    fn add_work(&self, work: Work) -> anyhow::Result<()> {
        let mut state = self.state.lock();
        while state.work_bytes >= MOST_BYTES && !state.is_closed {
            self.has_room_for_work.wait(&mut state);
        }
        anyhow::ensure!(!state.is_closed, "the run is over");
        state.work_bytes += work.bytes() + OVERHEAD_BYTES;
        state.work.push_back(work);
        if state.work.len() == 1 {
            self.has_news.notify_one();
        }
        Ok(())
    }
}

fn event_bytes(event: &Event) -> usize {
    let captured_bytes = |captured: &Captured| match captured {
        Captured::Bytes(bytes) => bytes.len(),
        Captured::File(_) => FILE_BYTES,
    };
    let data_bytes = match event {
        Event::Printed { bytes, .. } => bytes.len(),
        Event::Ended(ending) => captured_bytes(&ending.stdout) + captured_bytes(&ending.stderr),
        Event::Warning(_) | Event::Broken(_) => 0,
    };
    data_bytes + OVERHEAD_BYTES
}
