//! Executes a chunk's commands: starts each, reads what it prints, and ends it when it must end.

use std::{io, os::fd::AsFd, pin::Pin, sync::Arc, time::Duration};

use paceline_usercode::{
    AsyncSupervisor, Exit, LiveLog, LogRate, Pipe, Program, is_disk_full, is_intact, run_blocking,
    stopped_for_memory,
};
use paceline_workload::ChunkRun;
use tokio::time::{self, Instant, Sleep};

use super::{
    arguments::Invocation,
    collect::{Fault, collect},
    early_report::EarlyReport,
    errors::{self, Interruption},
    execution::Execution,
    failure,
    inputs::Inputs,
    output::ChunkOutput,
    output_dir::{self, Listing},
    set_up::Surroundings,
    sinks::Sinks,
    task,
};

/// Executes the commands of one chunk, one at a time.
pub struct Executor<'a> {
    supervisor: &'a mut AsyncSupervisor,
    read_buffer: &'a mut [u8],
    surroundings: &'a Arc<Surroundings>,
    run: &'a mut ChunkRun,
    output: &'a mut ChunkOutput,
    early_report: EarlyReport,
    live_log: LiveLog,
    /// Rings when a running command is next due to be checked. All executions share it, because
    /// moving a timer later is free, while setting a new one may take a system call.
    alarm: Pin<Box<Sleep>>,
}

/// What a running command's slot wakes up for.
enum Event {
    Ended,
    Stopped,
    /// The worker needs the command's memory.
    MemoryShort,
    CheckDue,
    /// The early report has been sent, or has failed.
    EarlyReportDone,
    Printed(io::Result<()>),
}

impl<'a> Executor<'a> {
    pub fn new(
        supervisor: &'a mut AsyncSupervisor,
        read_buffer: &'a mut [u8],
        surroundings: &'a Arc<Surroundings>,
        run: &'a mut ChunkRun,
        output: &'a mut ChunkOutput,
        early_report: EarlyReport,
        log_rate: LogRate,
    ) -> Self {
        Self {
            live_log: LiveLog::new(run, log_rate),
            supervisor,
            read_buffer,
            surroundings,
            run,
            output,
            early_report,
            alarm: Box::pin(time::sleep(Duration::ZERO)),
        }
    }

    /// Waits for earlier items' files to leave, and gives whether the chunk has the time and the room for one more.
    pub async fn may_start_another(&mut self, inputs: Option<&Inputs>) -> bool {
        if !self.output.uploads.is_done() {
            tokio::select! {
                () = self.output.uploads.catch_up() => {}
                () = self.run.signals.stop.raised() => {}
            }
        }
        // After an early report, the later items are no longer this chunk's.
        let is_worth_overtime =
            inputs.is_some_and(Inputs::has_large_next) && self.early_report.is_possible();
        let has_time = !self.run.is_over() || (is_worth_overtime && !self.run.is_stopped());
        has_time && !self.output.is_full() && !self.surroundings.is_spoilt()
    }

    /// Waits for the inputs of the next few items, and puts them in the command's folder.
    pub async fn place_inputs(
        &mut self,
        inputs: &mut Inputs,
        items: u64,
    ) -> Result<(), Interruption> {
        let workspace = &self.surroundings.workspace;
        for placed in 1..=items {
            let fetched = tokio::select! {
                fetched = inputs.next(workspace) => fetched,
                () = self.run.signals.stop.raised() => return Err(Interruption::Stopped),
            };
            let files = fetched.map_err(|error| workspace.explain(&error))?;
            if placed < items || !self.run.is_over() {
                inputs.fetch_ahead(workspace);
            }
            let surroundings = self.surroundings.clone();
            let run = self.run.clone();
            run_blocking(move || surroundings.place_input(&files, &run)).await?;
        }
        Ok(())
    }

    /// Runs the command to its end. If it succeeds, what it gave counts in the chunk's output.
    pub async fn execute(&mut self, invocation: &Invocation) -> Result<(), Interruption> {
        if self.run.is_stopped() {
            return Err(Interruption::Stopped);
        }
        // On a busy machine, the command may have run for a while when its start is confirmed.
        let began = Instant::now();
        let started = self.start(invocation).await;
        let mut execution =
            started.map_err(|interruption| self.add_folder_warning(interruption))?;
        self.live_log
            .begin_item(self.run.chunk.start + invocation.offset);
        let mut outcome = self.watch(&mut execution).await;
        if let Err(interruption) = &mut outcome {
            self.abort(&mut execution, interruption).await;
        }
        let took = began.elapsed();
        // Polling misses a short peak, and the system's count misses the sum of several processes.
        let polled_peak = self.run.signals.memory.end_program();
        let peak = polled_peak.max(self.supervisor.last_peak_bytes());

        self.early_report
            .complete(self.run, execution.started)
            .await?;
        match &mut outcome {
            Ok(()) => {
                self.output.usage.add(invocation.items, took, peak);
                self.output.count(execution.summary(took), &execution.log);
                for warning in self.warnings(invocation) {
                    self.output.warnings.add(&warning);
                }
            }
            // Of a command that takes several items, nobody knows yet which one failed.
            Err(Interruption::Failed(error)) if invocation.items == 1 => {
                self.output.usage.add_failed(took, peak);
                if failure::is_own_doing_of_line(&execution, error) {
                    let kept = failure::keep_line(
                        self.output,
                        &execution,
                        took,
                        self.surroundings,
                        self.run,
                    );
                    error.detail = kept
                        .await
                        .map_err(|cause| execution.cannot_keep_output(&cause))?;
                    error.always_counts = true;
                }
            }
            Err(_) => {}
        }
        outcome.map_err(|interruption| self.add_folder_warning(interruption))
    }

    /// What the job's user must be told of the execution that has just succeeded.
    fn warnings(&self, invocation: &Invocation) -> impl Iterator<Item = String> + use<> {
        let killed_helpers = self.supervisor.killed_helpers();
        let of_helpers = killed_helpers.then(|| errors::killed_helpers_warning(invocation));
        of_helpers
            .into_iter()
            .chain(self.surroundings.folder_warning.clone())
    }

    /// A command that ran in another folder than its submitter's may have failed for that reason.
    fn add_folder_warning(&self, mut interruption: Interruption) -> Interruption {
        if let Interruption::Failed(error) = &mut interruption
            && let Some(warning) = &self.surroundings.folder_warning
        {
            error.message = format!("{}; {warning}", error.message);
        }
        interruption
    }

    async fn start<'i>(
        &mut self,
        invocation: &'i Invocation,
    ) -> Result<Execution<'i>, Interruption> {
        let stdout = Pipe::new()?.into_async()?;
        let stderr = Pipe::new()?.into_async()?;
        let mut program = Program {
            arguments: &invocation.arguments,
            variables: &self.surroundings.variables,
            folder: self.surroundings.cwd.as_deref(),
            stdin: None,
            stdout: stdout.writer.as_fd(),
            stderr: stderr.writer.as_fd(),
            extra_files: &[],
        };
        let of_task;
        if let Some(task) = &invocation.task {
            of_task = task::set_up(task, self.surroundings, self.run).await?;
            program.variables = &of_task.variables;
            program.folder = of_task.folder.as_deref();
            program.stdin = of_task.stdin.as_ref().map(AsFd::as_fd);
        }
        let has_started = self.start_without_shell(&program).await;
        if !has_started && let Err(error) = self.supervisor.start(&program).await {
            return Err(errors::cannot_start(invocation, program.folder, error).await);
        }
        if let Some(ancestor) = self.supervisor.ancestor() {
            self.run.signals.memory.begin_program(ancestor);
        }
        Ok(Execution::new(invocation, stdout, stderr, self.run))
    }

    /// Starts the program of a `parallel` job's line directly, if the line is plain. Gives whether it has started.
    async fn start_without_shell(&mut self, shell: &Program<'_>) -> bool {
        let (Some(plain_lines), Some(line)) =
            (&self.surroundings.plain_lines, shell.arguments.last())
        else {
            return false;
        };
        let Some(arguments) = plain_lines.arguments(line.as_encoded_bytes()) else {
            return false;
        };
        let program = Program {
            arguments: &arguments,
            ..*shell
        };
        self.supervisor.start(&program).await.is_ok()
    }

    /// Follows the command until it has succeeded. After an error it may still be running.
    async fn watch(&mut self, execution: &mut Execution<'_>) -> Result<(), Interruption> {
        loop {
            match self.next_event(execution).await {
                Event::Ended => return self.finish(execution).await,
                Event::Stopped => return Err(Interruption::Stopped),
                Event::MemoryShort => self.kill_for_memory(execution),
                Event::CheckDue => self.check(execution).await?,
                // `execute` gives the report's failure as the cause.
                Event::EarlyReportDone if self.early_report.has_failed() => {
                    return Err(Interruption::Stopped);
                }
                Event::EarlyReportDone => {}
                Event::Printed(Ok(())) => self.read_pipes(execution).await?,
                Event::Printed(Err(error)) => return Err(execution.cannot_keep_output(&error)),
            }
        }
    }

    async fn next_event(&mut self, execution: &Execution<'_>) -> Event {
        // A recall can make the early report due sooner than the alarm is set for.
        let awaits_recall = self.early_report.is_possible() && !self.run.is_recalled();
        let mut check_at = execution.next_check();
        if let Some(report_at) = self.early_report.due_at(self.run, execution.started) {
            check_at = check_at.min(report_at);
        }
        if let Some(log_at) = self.live_log.due_at() {
            check_at = check_at.min(log_at.into());
        }
        self.alarm.as_mut().reset(check_at);

        let is_killed = execution.memory_shortage.is_some();
        let signals = self.run.signals.clone();
        // The pipes come last, so that a command that never stops printing hides no other event.
        tokio::select! {
            biased;
            () = self.supervisor.until_ended() => Event::Ended,
            () = signals.stop.raised() => Event::Stopped,
            () = signals.memory.until_stop_is_requested(), if !is_killed => Event::MemoryShort,
            () = signals.recall.raised(), if awaits_recall => Event::CheckDue,
            () = &mut self.alarm => Event::CheckDue,
            () = self.early_report.send(self.run, execution.started) => Event::EarlyReportDone,
            ready = execution.stdout.readable() => Event::Printed(ready),
            ready = execution.stderr.readable() => Event::Printed(ready),
        }
    }

    /// The command's end is then awaited like any other. If it had just succeeded, it still counts.
    fn kill_for_memory(&self, execution: &mut Execution<'_>) {
        if let Some(request) = self.run.signals.memory.stop_request() {
            execution.memory_shortage = Some(request.shortage);
            self.supervisor.kill();
        }
    }

    /// Reads once from each pipe that has something.
    async fn read_pipes(&mut self, execution: &mut Execution<'_>) -> Result<(), Interruption> {
        let mut sinks = Sinks {
            output: self.output,
            live_log: &mut self.live_log,
        };
        // A log that cannot be read is no reason to fail an item.
        if let Ok(bytes) = execution.stderr.read_ready(self.read_buffer) {
            sinks.add_stderr(&mut execution.log, bytes);
        }
        let printed = execution.stdout.read_ready(self.read_buffer);
        let printed = printed.map_err(|error| execution.cannot_keep_output(&error))?;
        sinks.add_stdout(&mut execution.printed, printed);
        self.keep_printed(execution).await
    }

    /// Reads all that a command has left in its pipes, once it has ended.
    fn drain_pipes(&mut self, execution: &mut Execution<'_>) -> io::Result<()> {
        let mut sinks = Sinks {
            output: self.output,
            live_log: &mut self.live_log,
        };
        let Execution {
            stdout,
            stderr,
            printed,
            log,
            ..
        } = execution;
        let _ = stderr.drain(self.read_buffer, |bytes| sinks.add_stderr(log, bytes));
        stdout.drain(self.read_buffer, |bytes| sinks.add_stdout(printed, bytes))
    }

    /// Holds what has been printed to the job's limit, and moves it to disk if it is much.
    async fn keep_printed(&mut self, execution: &Execution<'_>) -> Result<(), Interruption> {
        self.check_size(execution, 0)?;
        let spilled = self.output.spill_if_large().await;
        spilled.map_err(|error| execution.cannot_keep_output(&error))
    }

    /// Does what is due for a running command: ends it at its timeout, holds its files to the job's
    /// limit, sends its log, and begins the early report.
    async fn check(&mut self, execution: &mut Execution<'_>) -> Result<(), Interruption> {
        execution.check_timeout()?;
        self.live_log.send_if_due();
        if execution.is_time_to_measure() {
            // Listing may fail only because the command is in the middle of changing its files.
            if let Ok(Some(listing)) = self.list_files().await {
                self.check_size(execution, listing.bytes())?;
            }
            execution.schedule_next_measure();
        }
        if self.early_report.is_due(self.run, execution.started) {
            let finished = self.output.take_counted().await;
            let finished = finished.map_err(|error| execution.cannot_keep_output(&error))?;
            self.early_report.begin(finished, self.run);
        }
        Ok(())
    }

    /// Takes the exit, the last output and the files of a command that has ended.
    async fn finish(&mut self, execution: &mut Execution<'_>) -> Result<(), Interruption> {
        let exit = self.supervisor.exit().await;
        execution.exit = Some(exit);
        let drained = self.drain_pipes(execution);
        drained.map_err(|error| execution.cannot_keep_output(&error))?;
        self.keep_printed(execution).await?;

        let ok_exit_codes = &self.surroundings.ok_exit_codes;
        if ok_exit_codes
            .iter()
            .any(|&code| exit == Exit::Code(code.into()))
        {
            self.collect_files(execution).await
        } else if let Some(shortage) = execution.memory_shortage {
            Err(stopped_for_memory(&execution.invocation.name(), shortage).into())
        } else if exit.stops_async(self.run).await {
            Err(Interruption::Stopped)
        } else {
            let mut error = exit.error(&execution.invocation.name());
            error.suspects_worker = is_disk_full(&self.surroundings.job_dir);
            Err(error.into())
        }
    }

    /// Moves the files that the command has returned into the chunk's output.
    async fn collect_files(&mut self, execution: &mut Execution<'_>) -> Result<(), Interruption> {
        let surroundings = self.surroundings.clone();
        let run_folder = surroundings.run_folder.as_ref();
        if !run_folder.is_some_and(|folder| folder.lock().needs_collecting())
            && output_dir::is_empty(&surroundings.output_dir)
            && is_intact(&surroundings.job_dir)
        {
            return Ok(());
        }
        let limit = surroundings.max_output_bytes;
        let run = self.run.clone();
        let wanted = execution
            .invocation
            .task
            .as_ref()
            .map(|task| task.returns.clone());
        let collect =
            move |output: &mut ChunkOutput| collect(output, &surroundings, wanted.as_deref(), &run);
        match self.output.on_blocking_thread(collect).await {
            Ok(log) => {
                execution.log.push(log.as_bytes());
                Ok(())
            }
            Err(Fault::TooLarge) => Err(errors::too_much_output(execution.invocation, limit)),
            Err(Fault::DiskFull) => Err(errors::may_have_cut_files(execution.invocation)),
            Err(Fault::Io(error)) => Err(execution.cannot_keep_output(&error)),
        }
    }

    /// What is in the output folder, unless the command has left it empty.
    async fn list_files(&mut self) -> io::Result<Option<Listing>> {
        if output_dir::is_empty(&self.surroundings.output_dir) {
            return Ok(None);
        }
        let folder = self.surroundings.output_dir.clone();
        run_blocking(move || output_dir::list(&folder).map(Some)).await
    }

    /// Fails if what the command has printed, with `file_bytes` more, is over the job's limit.
    fn check_size(&self, execution: &Execution<'_>, file_bytes: u64) -> Result<(), Interruption> {
        let limit = self.surroundings.max_output_bytes;
        if self.output.uncounted_bytes().saturating_add(file_bytes) > limit {
            return Err(errors::too_much_output(execution.invocation, limit));
        }
        Ok(())
    }

    /// Stops the command if it still runs, and adds what is then known to a failure.
    async fn abort(&mut self, execution: &mut Execution<'_>, interruption: &mut Interruption) {
        let exit = self.supervisor.stop().await;
        let Interruption::Failed(error) = interruption else {
            return;
        };
        if let Some(Exit::Signal(signal)) = exit {
            error.signal = Some(signal);
        }
        // The item has failed already.
        let _ = self.drain_pipes(execution);
        error.stderr = execution.log.text();
        error.stdout = execution.printed.text();
    }
}
