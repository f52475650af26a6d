//! A backend that notes what it is told. The command `false` fails, and all others succeed.

use std::{
    process::ExitCode,
    sync::{Arc, Mutex},
    time::{Duration, SystemTime},
};

use paceline_parallel::backend::{
    Backend, Captured, Ending, Event, EventSink, Exit, RunSettings, Task,
};

pub const SLOTS: usize = 4;

/// When the outstanding tasks end. They do so the last first.
#[derive(Clone, Copy, PartialEq)]
pub enum Ends {
    WhenClosed,
    /// Also whenever there are this many.
    At(usize),
}

#[derive(Default)]
pub struct Seen {
    pub settings: Option<RunSettings>,
    pub most_running: Option<Option<usize>>,
    pub tasks: Vec<Task>,
    pub most_outstanding: usize,
    pub is_finished: bool,
    pub exit_code: Option<ExitCode>,
}

struct Fake {
    seen: Arc<Mutex<Seen>>,
    ends: Ends,
    outstanding: Vec<Task>,
    events: EventSink,
}

/// Runs a line whose words are separated by spaces.
pub fn run(line: &str, ends: Ends) -> Seen {
    let seen = Arc::new(Mutex::new(Seen::default()));
    let words = ["--plain"].into_iter().chain(line.split_whitespace());
    let exit_code =
        paceline_parallel::main(words.map(Into::into).collect(), &|settings, events| {
            seen.lock().unwrap().settings = Some(settings.clone());
            Ok(Some(Box::new(Fake {
                seen: seen.clone(),
                ends,
                outstanding: Vec::new(),
                events,
            })))
        });
    let mut seen = std::mem::take(&mut *seen.lock().unwrap());
    seen.exit_code = Some(exit_code);
    seen
}

impl Fake {
    fn end_all(&mut self) {
        while let Some(task) = self.outstanding.pop() {
            (self.events)(Event::Ended(Box::new(Ending {
                number: task.number,
                worker_name: Some("worker".to_owned()),
                started_at: SystemTime::now(),
                took: Duration::ZERO,
                exit: Exit::Code((task.command == b"false").into()),
                stdout: Captured::Bytes(Vec::new()),
                stderr: Captured::Bytes(Vec::new()),
                sent_bytes: 0,
                returned_bytes: 0,
            })));
        }
    }
}

impl Backend for Fake {
    fn slots(&self) -> usize {
        SLOTS
    }

    fn set_most_running(&mut self, most_running: Option<usize>) {
        self.seen.lock().unwrap().most_running = Some(most_running);
    }

    fn submit(&mut self, task: Task) {
        self.outstanding.push(task.clone());
        let mut seen = self.seen.lock().unwrap();
        seen.tasks.push(task);
        seen.most_outstanding = seen.most_outstanding.max(self.outstanding.len());
        drop(seen);
        if self.ends == Ends::At(self.outstanding.len()) {
            self.end_all();
        }
    }

    fn close(&mut self) {
        self.end_all();
    }

    fn finish(self: Box<Self>) {
        self.seen.lock().unwrap().is_finished = true;
    }
}
