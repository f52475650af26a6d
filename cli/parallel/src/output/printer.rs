//! Decides when the output of each task is printed or saved.

use std::collections::{HashMap, VecDeque};

use super::{
    job_log::JobLog,
    mode::Mode,
    progress::Progress,
    report::{Label, Outcome},
    result_table::{Format, ResultTable},
    spool::{Consumer, Held, Spool},
    streams::{Streams, Tagger, is_line_end},
};
use crate::{
    backend::{Captured, Ending, Stream},
    bytes::Bytes,
    options::Options,
    temporary::read_range,
};

const BOTH_STREAMS: [Stream; 2] = [Stream::Stdout, Stream::Stderr];

/// A task whose output has not all been printed.
struct Open {
    label: Label,
    /// Indexed by [`Stream`], as `taggers` is.
    held: [Held; 2],
    taggers: [Tagger; 2],
    stdout_bytes: u64,
    /// Whether `-t` has yet to print its command.
    needs_trace: bool,
    outcome: Option<Outcome>,
}

pub struct Printer {
    mode: Mode,
    shows_commands: bool,
    traces_commands: bool,
    open: HashMap<u64, Open>,
    /// With `-k`, the numbers of the open tasks in the order of the input.
    order: Option<VecDeque<u64>>,
    /// The length of the open tasks' commands together.
    command_bytes: usize,
    spool: Spool,
    streams: Streams,
    job_log: Option<JobLog>,
    table: Option<ResultTable>,
    pub progress: Option<Progress>,
}

impl Printer {
    pub fn new(options: &Options, columns: &[Bytes]) -> anyhow::Result<Self> {
        let output = &options.output;
        let mode = Mode::of(options);
        let is_dry = options.has("dry-run");
        let job_log = output.job_log.as_ref().filter(|_| !is_dry);
        let table = output.results.as_ref().and_then(|name| {
            let format = Format::of(name)?;
            Some(ResultTable::create(name, format, columns))
        });
        Ok(Self {
            mode,
            shows_commands: output.shows_commands || is_dry,
            traces_commands: options.has("verbose"),
            open: HashMap::new(),
            order: (output.keeps_order && mode != Mode::Ungrouped).then(VecDeque::new),
            command_bytes: 0,
            spool: Spool::new(options.running.temporary_folder()),
            streams: Streams::open()?,
            job_log: job_log
                .map(|name| JobLog::open(name, options))
                .transpose()?,
            table: table.transpose()?,
            progress: Progress::if_wanted(options),
        })
    }

    /// How many tasks run, wait to run, or wait for their turn to be printed.
    pub fn open_tasks(&self) -> usize {
        self.open.len()
    }

    pub fn open_command_bytes(&self) -> usize {
        self.command_bytes
    }

    pub fn command_of(&self, number: u64) -> &[u8] {
        self.open
            .get(&number)
            .map_or(&[], |open| &open.label.command)
    }

    /// Call it for each task, in the order of the input. `starts_now` is false if it may wait in a queue.
    pub fn add(&mut self, label: Label, starts_now: bool) -> anyhow::Result<()> {
        let number = label.number;
        if let Some(files) = &label.result_files {
            files.make_folder()?;
        }
        let mut open = Open {
            label,
            held: Default::default(),
            taggers: Default::default(),
            stdout_bytes: 0,
            needs_trace: self.traces_commands,
            outcome: None,
        };
        if self.shows_commands {
            let line = [&open.label.command[..], b"\n"].concat();
            open.stdout_bytes += line.len() as u64;
            self.spool
                .append(&mut open.held[Stream::Stdout as usize], &line)?;
        }
        if let Some(order) = &mut self.order {
            order.push_back(number);
        }
        if starts_now {
            self.trace(&mut open)?;
        }
        if starts_now && self.is_live(number) {
            self.print_held(&mut open, Stream::Stdout)?;
        }
        self.command_bytes += open.label.command.len();
        self.open.insert(number, open);
        Ok(())
    }

    /// Takes what a running task has printed.
    pub fn printed(&mut self, number: u64, stream: Stream, bytes: &[u8]) -> anyhow::Result<()> {
        let Some(mut open) = self.open.remove(&number) else {
            return Ok(());
        };
        self.trace(&mut open)?;
        if stream == Stream::Stdout {
            open.stdout_bytes += bytes.len() as u64;
        }
        let ready = match self.mode {
            _ if !self.is_live(number) => 0,
            Mode::Lines => bytes.iter().rposition(is_line_end).map_or(0, |end| end + 1),
            _ => bytes.len(),
        };
        if ready > 0 {
            self.print_held(&mut open, stream)?;
            let tagger = &mut open.taggers[stream as usize];
            let mut write = |bytes: &[u8]| self.streams.write(stream, bytes);
            tagger.write(&open.label.tag, &bytes[..ready], &mut write)?;
        }
        self.spool
            .append(&mut open.held[stream as usize], &bytes[ready..])?;
        self.open.insert(number, open);
        Ok(())
    }

    pub fn ended(&mut self, ending: Ending) -> anyhow::Result<()> {
        let number = ending.number;
        let outcome = Outcome::of(&ending);
        self.hold(number, Stream::Stdout, ending.stdout)?;
        self.hold(number, Stream::Stderr, ending.stderr)?;
        self.close(number, outcome)
    }

    /// Ends a task that is not run, because it is skipped or the run is dry.
    pub fn passed_over(&mut self, number: u64, exit_value: i32) -> anyhow::Result<()> {
        self.close(number, Outcome::without_running(exit_value))
    }

    pub fn flush(&mut self) -> anyhow::Result<()> {
        self.streams.flush()
    }

    /// Call it before anything else is written to the terminal.
    pub fn make_room(&mut self) -> anyhow::Result<()> {
        self.erase_progress();
        self.flush()
    }

    fn erase_progress(&mut self) {
        if let Some(progress) = &mut self.progress {
            progress.erase();
        }
    }

    fn has_its_turn(&self, number: u64) -> bool {
        self.order
            .as_ref()
            .is_none_or(|order| order.front() == Some(&number))
    }

    fn is_live(&self, number: u64) -> bool {
        self.mode != Mode::Grouped && self.has_its_turn(number)
    }

    fn hold(&mut self, number: u64, stream: Stream, captured: Captured) -> anyhow::Result<()> {
        let has_its_turn = self.has_its_turn(number);
        let Some(open) = self.open.get_mut(&number) else {
            return Ok(());
        };
        let held = &mut open.held[stream as usize];
        let bytes = match &captured {
            Captured::Bytes(data) => data.len() as u64,
            Captured::File(file) => file.metadata()?.len(),
        };
        match captured {
            Captured::Bytes(data) => self.spool.append(held, &data)?,
            Captured::File(file) if has_its_turn => held.attach(file, bytes),
            // Thousands of tasks may wait for their turn, so none of them may keep a file open.
            Captured::File(file) => {
                read_range(&file, 0, bytes, &mut |data| self.spool.append(held, data))?
            }
        }
        if stream == Stream::Stdout {
            open.stdout_bytes += bytes;
        }
        Ok(())
    }

    /// Prints the task if it has its turn, and then those that waited for it.
    fn close(&mut self, mut number: u64, outcome: Outcome) -> anyhow::Result<()> {
        if let Some(open) = self.open.get_mut(&number) {
            open.outcome = Some(outcome);
        }
        while self.has_its_turn(number)
            && let Some(mut open) = self.open.remove(&number)
        {
            let Some(outcome) = open.outcome.take() else {
                return self.catch_up(open);
            };
            self.release(open, outcome)?;
            let Some(order) = &mut self.order else { break };
            order.pop_front();
            let Some(next) = order.front() else { break };
            number = *next;
        }
        Ok(())
    }

    /// A running task has got its turn, so what it has printed so far need wait no longer.
    fn catch_up(&mut self, mut open: Open) -> anyhow::Result<()> {
        if self.mode != Mode::Grouped {
            for stream in BOTH_STREAMS {
                self.print_held(&mut open, stream)?;
            }
        }
        self.open.insert(open.label.number, open);
        Ok(())
    }

    fn release(&mut self, mut open: Open, mut outcome: Outcome) -> anyhow::Result<()> {
        self.trace(&mut open)?;
        self.command_bytes -= open.label.command.len();
        outcome.received_bytes += open.stdout_bytes;
        let [stdout, stderr] = &open.held;
        if let Some(files) = &open.label.result_files {
            files.save(open.label.number, stdout, stderr, &self.spool)?;
        } else if let Some(table) = &mut self.table {
            let tagged = |held: &Held, take: Consumer<'_>| {
                let mut tagger = Tagger::default();
                self.spool.read(held, &mut |bytes| {
                    tagger.write(&open.label.tag, bytes, take)
                })
            };
            table.write(
                &open.label,
                &outcome,
                [&|take| tagged(stdout, take), &|take| tagged(stderr, take)],
            )?;
        } else {
            for stream in BOTH_STREAMS {
                self.print_held(&mut open, stream)?;
            }
        }
        for held in &mut open.held {
            self.spool.free(held);
        }
        if let Some(job_log) = &mut self.job_log {
            // A task counts as done only once its output is out.
            self.streams.flush()?;
            job_log.write(&open.label, &outcome)?;
        }
        Ok(())
    }

    fn print_held(&mut self, open: &mut Open, stream: Stream) -> anyhow::Result<()> {
        let held = &mut open.held[stream as usize];
        if !held.is_empty() || self.mode != Mode::Grouped {
            self.erase_progress();
        }
        let tagger = &mut open.taggers[stream as usize];
        let mut write = |bytes: &[u8]| self.streams.write(stream, bytes);
        self.spool.read(held, &mut |bytes| {
            tagger.write(&open.label.tag, bytes, &mut write)
        })?;
        self.spool.free(held);
        Ok(())
    }

    fn trace(&mut self, open: &mut Open) -> anyhow::Result<()> {
        if std::mem::take(&mut open.needs_trace) {
            self.erase_progress();
            self.streams
                .write(Stream::Stderr, &[&open.label.command[..], b"\n"].concat())?;
        }
        Ok(())
    }
}
