//! A job's progress: a bar on a terminal, and a line now and then elsewhere.

use std::{
    cell::Cell,
    convert::Infallible,
    io::{self, IsTerminal},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use paceline_program::printable;
use paceline_protocol::{JobSummary, WaitingFor};

use super::{
    needs,
    text::note,
    transfer::{ReceivedBytes, SendingProgress},
    units,
};

/// How many positions the bar has.
const STEPS: f64 = 1000.0;
/// The shortest time between two lines. Later the gap grows to a quarter of the time that has passed.
const LINE_INTERVAL: Duration = Duration::from_secs(1);
/// A shorter time left would be shown as none at all, which is not true of a job that still runs.
const SHORTEST_ETA_SECONDS: f64 = 0.01;

pub struct Progress {
    /// It is hidden unless standard error is a terminal.
    bar: ProgressBar,
    /// Whether progress is printed as lines, in place of the bar.
    prints_lines: bool,
    began: Instant,
    /// The time after `began` at which the next line is due.
    next_line: Cell<Duration>,
    /// Set for a job whose items this process sends.
    pub sending: Option<SendingProgress>,
    pub received: ReceivedBytes,
}

impl Progress {
    pub fn new(is_quiet: bool) -> Self {
        let has_bar = !is_quiet && io::stderr().is_terminal();
        let bar = if has_bar {
            ProgressBar::new(STEPS as u64)
        } else {
            ProgressBar::hidden()
        };
        let style = ProgressStyle::with_template("{bar:30.cyan/blue} {wide_msg}")
            .expect("a valid template");
        bar.set_style(style.progress_chars("━╸─"));
        Self {
            prints_lines: !is_quiet && bar.is_hidden(),
            bar,
            began: Instant::now(),
            next_line: Duration::ZERO.into(),
            sending: None,
            received: ReceivedBytes::default(),
        }
    }

    /// Shows nothing, for a step that needs a `Progress` but has none to report.
    pub fn hidden() -> Self {
        Self::new(true)
    }

    /// How long to wait for the job before showing it again.
    pub fn interval_seconds(&self) -> f64 {
        if !self.bar.is_hidden() {
            0.25
        } else if self.prints_lines {
            LINE_INTERVAL.as_secs_f64()
        } else {
            10.0
        }
    }

    pub fn show(&self, job: &JobSummary) {
        let mut job = job.clone();
        let mut bytes = Vec::new();
        if let Some(sending) = &self.sending {
            bytes.push(sending.text());
            if job.items_total.is_none() {
                show_as_closed(&mut job, sending.items);
            }
        }
        bytes.extend(self.received.text());
        self.show_text(job.percent_complete / 100.0, progress_line(&job, bytes));
    }

    /// Shows the fraction and the text that `look` gives, again and again. It never returns.
    pub async fn keep_showing(&self, look: impl Fn() -> (f64, String)) -> Infallible {
        loop {
            tokio::time::sleep(Duration::from_secs_f64(self.interval_seconds())).await;
            let (fraction_done, text) = look();
            self.show_text(fraction_done, text);
        }
    }

    pub fn show_text(&self, fraction_done: f64, text: String) {
        let elapsed = self.began.elapsed();
        let text = printable::line(text);
        if self.prints_lines && elapsed >= self.next_line.get() {
            self.next_line.set(elapsed + elapsed / 4);
            note(&text);
        }
        self.bar.set_position((fraction_done * STEPS) as u64);
        self.bar.set_message(text);
    }

    /// Takes the bar away while something else is written.
    pub fn suspend<T>(&self, write: impl FnOnce() -> T) -> T {
        self.bar.suspend(write)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// All that is shown beside the bar. A terminal cuts it at its width, so what matters most comes first.
fn progress_line(job: &JobSummary, bytes: Vec<String>) -> String {
    let mut parts = vec![describe_with(job, bytes)];
    parts.extend(needs::stuck_items(job).map(|items| format!("stuck: {items}")));
    parts.extend(
        job.idle_reason
            .as_ref()
            .map(|reason| format!("idle: {reason}")),
    );
    parts.extend(needs::limits(job));
    parts.extend(needs::resources(job).map(|resources| format!("needs: {resources}")));
    parts.extend(needs::learnt_memory(job).map(|memory| format!("memory: {memory}")));
    parts.join("  ")
}

/// One line that says how far a job is, how fast it goes, and what it waits for.
pub(super) fn describe(job: &JobSummary) -> String {
    describe_with(job, Vec::new())
}

/// The scheduler does not know how many items an open job will get, but its submitter does.
fn show_as_closed(job: &mut JobSummary, items: u64) {
    job.items_total = Some(items);
    job.percent_complete = 100.0 * job.items_done as f64 / items.max(1) as f64;
    if job.waiting_for == Some(WaitingFor::Preparation) {
        job.waiting_reason = None;
    }
}

fn describe_with(job: &JobSummary, bytes: Vec<String>) -> String {
    let mut parts = vec![items_done(job)];
    parts.extend(bytes);
    if job.items_failed > 0 {
        parts.push(format!("{} failed", job.items_failed));
    }
    if let Some(rate) = job.items_per_second {
        parts.push(format!("{}/s", units::short(rate)));
    }
    if let Some(eta) = job.eta_seconds
        && eta >= SHORTEST_ETA_SECONDS
        && !job.status.has_ended()
    {
        parts.push(format!("{} left", units::duration(eta)));
    }
    // A job that shares the fleet often waits for a slot between two chunks, which is not worth showing.
    let is_between_chunks = job.waiting_for == Some(WaitingFor::Slot) && job.items_done > 0;
    if let Some(reason) = &job.waiting_reason
        && !is_between_chunks
    {
        parts.push(format!("waiting: {reason}"));
    }
    parts.join("  ")
}

fn items_done(job: &JobSummary) -> String {
    let Some(total) = job.items_total else {
        return format!("{} so far", units::count(job.items_done));
    };
    let show = |items| {
        if total < 1_000_000 {
            units::count(items)
        } else {
            units::short(items as f64)
        }
    };
    let percent = job.percent_complete.floor();
    format!("{percent:.0}%  {} of {}", show(job.items_done), show(total))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_line_says_what_holds_a_job_up_and_never_that_no_time_is_left() {
        let job = json!({
            "job_id": "j", "user": "ann", "task_type": "command", "status": "started", "priority": 3,
            "percent_complete": 90, "items_done": 9, "items_failed": 0, "items_total": 10,
            "running_chunks": 1, "elapsed_seconds": 200, "depends_on": [],
            "created_at": "2027-01-31T09:00:00Z",
            "eta_seconds": 0.001,
            "stuck_items": [{"index": 7, "item": "a.mp4", "worker_name": "node17", "seconds": 190}],
            "idle_reason": "a faster slot is nearly free",
            "max_running": 4,
            "max_starts_per_second": 0.5,
            "resources": [{"cpus": 1, "gpus": 1}, {"cpus": 8}],
            "learnt_memory_bytes": 250 << 20,
        });
        let expected = [
            "90%  9 of 10",
            "stuck: item a.mp4 has run for 3 min 10 s on node17",
            "idle: a faster slot is nearly free",
            "at most 4 running and 0.5 starts/s",
            "needs: 1 cpu and 1 GPU, or 8 cpus",
            "memory: 250 MiB for each item",
        ];
        let line = progress_line(&serde_json::from_value(job).unwrap(), Vec::new());
        assert_eq!(line, expected.join("  "));
    }
}
