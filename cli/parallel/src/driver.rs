//! The loop of a run: it submits tasks while there is room, and passes on what comes back.

use std::{
    collections::{HashMap, HashSet},
    fs,
    time::Duration,
};

use crate::{
    backend::{Ending, Event, Exit},
    halt::{Tally, shell_status},
    inbox::{Inbox, Message},
    input::Work,
    local::Pacing,
    messages::{say, shortened, text},
    output::{Printer, Progress, SKIPPED},
    signals::SharedBackend,
    slots::Slots,
    tasks::{Prepared, TaskMaker},
};

/// The most tasks that may be submitted and not yet printed, and the length of their commands together.
const MOST_OPEN_TASKS: usize = 200_000;
const MOST_OPEN_COMMAND_BYTES: usize = 64 << 20;

/// How far ahead of their ends tasks are submitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Window {
    /// Each task gets one of this many job slots, and starts at once.
    Slots(usize),
    /// Up to this many tasks wait in the backend's queue or run.
    Ahead(usize),
}

/// What a driver works with.
pub struct Parts<'a> {
    pub maker: TaskMaker<'a>,
    pub window: Window,
    pub pacing: Pacing,
    /// The numbers of the tasks that an earlier run has done.
    pub done_earlier: HashSet<u64>,
    pub printer: Printer,
    pub backend: &'a SharedBackend,
    pub inbox: &'a Inbox,
}

pub struct Driver<'a> {
    parts: Parts<'a>,
    /// The tasks that were submitted and have not ended, each with its job slot if it has one.
    outstanding: HashMap<u64, Option<u32>>,
    slots: Slots,
    tally: Tally,
    /// How many tasks were passed because an earlier run did them.
    left_out: u64,
    /// Whether more tasks may be submitted.
    is_open: bool,
    /// The exit code that `--halt` has settled on.
    verdict: Option<u8>,
    /// Why the input ended early. It is reported once the outstanding tasks have ended.
    input_error: Option<anyhow::Error>,
}

impl<'a> Driver<'a> {
    pub fn new(parts: Parts<'a>) -> Self {
        let tally = Tally {
            total: parts.maker.total,
            ..Tally::default()
        };
        Self {
            parts,
            outstanding: HashMap::new(),
            slots: Slots::default(),
            tally,
            left_out: 0,
            is_open: true,
            verdict: None,
            input_error: None,
        }
    }

    /// Gives the run's exit code.
    pub fn run(mut self) -> anyhow::Result<u8> {
        let ran = self.handle_messages();
        let flushed = self.parts.printer.flush();
        if let Some(progress) = &mut self.parts.printer.progress {
            progress.finish(self.tally, self.left_out);
        }
        ran.and(flushed)?;
        let halt = self.parts.maker.options.running.halt;
        match (self.verdict, self.input_error) {
            (Some(code), _) => Ok(code),
            (None, Some(error)) => Err(error),
            (None, None) => Ok(self.tally.exit_code(halt)),
        }
    }

    fn handle_messages(&mut self) -> anyhow::Result<()> {
        while self.is_open || !self.outstanding.is_empty() {
            match self.next_message()? {
                None => {}
                Some(Message::Work(work)) => self.start(work)?,
                Some(Message::Event(event)) => self.handle_event(event)?,
                Some(Message::InputEnded(end)) => self.stop_submitting(end.err()),
                Some(Message::HungUp) => self.hang_up()?,
            }
        }
        Ok(())
    }

    fn next_message(&mut self) -> anyhow::Result<Option<Message>> {
        self.draw_progress()?;
        let has_room = self.has_room();
        let pause = if has_room {
            self.parts.pacing.wait()
        } else {
            None
        };
        let wants_work = has_room && pause.is_none();
        if let Some(message) = self.parts.inbox.next(wants_work, Duration::ZERO) {
            return Ok(Some(message));
        }
        self.parts.printer.flush()?;
        let patience = pause.unwrap_or(Duration::MAX).min(Progress::PERIOD);
        Ok(self.parts.inbox.next(wants_work, patience))
    }

    fn has_room(&self) -> bool {
        let (Window::Slots(most) | Window::Ahead(most)) = self.parts.window;
        let printer = &self.parts.printer;
        self.is_open
            && self.outstanding.len() < most
            && printer.open_tasks() < MOST_OPEN_TASKS
            && printer.open_command_bytes() < MOST_OPEN_COMMAND_BYTES
    }

    fn draw_progress(&mut self) -> anyhow::Result<()> {
        let printer = &mut self.parts.printer;
        if printer.progress.as_ref().is_some_and(Progress::is_due) {
            printer.flush()?;
            if let Some(progress) = &mut printer.progress {
                progress.draw(self.tally, self.left_out);
            }
        }
        Ok(())
    }

    fn start(&mut self, work: Work) -> anyhow::Result<()> {
        if self.parts.done_earlier.contains(&work.number) {
            self.left_out += 1;
            return Ok(());
        }
        let options = self.parts.maker.options;
        let slot = match self.parts.window {
            Window::Slots(slots) if options.has("dry-run") => {
                Some(((work.number - 1) % slots as u64) as u32 + 1)
            }
            Window::Slots(_) => Some(self.slots.take()),
            Window::Ahead(_) => None,
        };
        match self.parts.maker.prepare(work, slot) {
            Ok(prepared) if self.has_results_already(&prepared) => {
                self.left_out += 1;
                self.free(slot);
            }
            Ok(prepared) if prepared.is_skipped || options.has("dry-run") => {
                self.pass_over(prepared)?
            }
            Ok(prepared) => self.submit(prepared)?,
            Err(error) => self.stop_submitting(Some(error)),
        }
        Ok(())
    }

    fn has_results_already(&self, prepared: &Prepared) -> bool {
        let resumes = self.parts.maker.options.has("resume");
        let files = prepared.label.result_files.as_ref();
        resumes && files.is_some_and(|files| files.exist())
    }

    fn free(&mut self, slot: Option<u32>) {
        if let Some(slot) = slot.filter(|_| !self.parts.maker.options.has("dry-run")) {
            self.slots.give_back(slot);
        }
    }

    /// Ends a task without running it. As in GNU parallel, one that is skipped counts as failed.
    fn pass_over(&mut self, prepared: Prepared) -> anyhow::Result<()> {
        let Prepared {
            task,
            label,
            is_skipped,
        } = prepared;
        let exit_value = if is_skipped { SKIPPED } else { 0 };
        self.free(task.slot);
        if label.result_files.is_some() && self.parts.maker.options.has("dry-run") {
            // GNU parallel prints nothing here either, but it also empties the files of an earlier run.
            self.tell(format!("would run: {}", text(&task.command)))?;
        } else {
            self.parts.printer.add(label, true)?;
            self.parts.printer.passed_over(task.number, exit_value)?;
        }
        self.count(Exit::Code(exit_value), &shortened(&task.command))
    }

    fn submit(&mut self, Prepared { task, label, .. }: Prepared) -> anyhow::Result<()> {
        let starts_now = task.slot.is_some();
        self.parts.printer.add(label, starts_now)?;
        if starts_now {
            // The task may write to the same place itself, as it does with -u.
            self.parts.printer.flush()?;
        }
        self.outstanding.insert(task.number, task.slot);
        self.parts.pacing.started();
        self.parts.backend.with(|backend| backend.submit(task));
        Ok(())
    }

    fn stop_submitting(&mut self, error: Option<anyhow::Error>) {
        if std::mem::take(&mut self.is_open) {
            self.input_error = error;
            self.parts.backend.with(|backend| backend.close());
        }
    }

    fn hang_up(&mut self) -> anyhow::Result<()> {
        self.stop_submitting(None);
        let tasks = self.outstanding.len();
        self.tell(format!(
            "got SIGHUP, so no more input is taken. Tasks still to end: {tasks}"
        ))
    }

    fn handle_event(&mut self, event: Event) -> anyhow::Result<()> {
        match event {
            Event::Printed {
                number,
                stream,
                bytes,
            } => self.parts.printer.printed(number, stream, &bytes),
            Event::Ended(ending) => self.end(*ending),
            Event::Warning(warning) => self.tell(warning),
            Event::Broken(error) => Err(error),
        }
    }

    fn end(&mut self, ending: Ending) -> anyhow::Result<()> {
        let Ending { number, exit, .. } = ending;
        let Some(slot) = self.outstanding.remove(&number) else {
            return Ok(());
        };
        self.free(slot);
        self.parts.pacing.ended(exit == Exit::Code(0));
        let command = shortened(self.parts.printer.command_of(number));
        if let Exit::TimedOut(_) = exit {
            self.tell(format!(
                "this task was killed because its time was up: {command}"
            ))?;
        }
        self.parts.printer.ended(ending)?;
        self.clean_up(number);
        self.count(exit, &command)
    }

    fn clean_up(&self, number: u64) {
        let maker = &self.parts.maker;
        let cleans_up = maker.options.has("cleanup") || maker.options.has("trc");
        if cleans_up && let Some(folder) = maker.new_local_folder(number) {
            // The task may have removed its folder itself.
            let _ = fs::remove_dir_all(folder);
        }
    }

    /// Counts a task that has ended, and halts the run if that is due.
    fn count(&mut self, exit: Exit, command: &str) -> anyhow::Result<()> {
        self.tally.add(exit);
        let halt = self.parts.maker.options.running.halt;
        let Some(halt) = halt.filter(|_| self.verdict.is_none()) else {
            return Ok(());
        };
        self.verdict = halt.verdict(self.tally, exit);
        if self.verdict.is_none() {
            return Ok(());
        }
        let status = shell_status(exit);
        self.tell(format!(
            "--halt stops the run, after exit code {status} from: {command}"
        ))?;
        if halt.kills {
            // Finishing the backend kills them.
            self.outstanding.clear();
        }
        self.stop_submitting(None);
        Ok(())
    }

    fn tell(&mut self, message: String) -> anyhow::Result<()> {
        self.parts.printer.make_room()?;
        say(message);
        Ok(())
    }
}
