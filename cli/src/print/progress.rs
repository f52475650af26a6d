//! A job's progress: a bar on a terminal, and a line now and then elsewhere.

use std::{
    io::{self, IsTerminal},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use paceline_protocol::{JobSummary, WaitingFor};

use super::units;

const STEPS: f64 = 1000.0;
/// Lines come this far apart at first, and a quarter of the time so far apart later.
const LINE_INTERVAL: Duration = Duration::from_secs(1);

pub struct Progress {
    bar: ProgressBar,
    prints_lines: bool,
    began: Instant,
    next_line: std::cell::Cell<Duration>,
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
        }
    }

    /// How long to wait for the job before showing it again.
    pub fn interval_seconds(&self) -> f64 {
        match (self.bar.is_hidden(), self.prints_lines) {
            (false, _) => 0.25,
            (true, true) => LINE_INTERVAL.as_secs_f64(),
            (true, false) => 10.0,
        }
    }

    pub fn show(&self, job: &JobSummary) {
        self.show_text(job.percent_complete / 100.0, describe(job));
    }

    pub fn show_text(&self, share: f64, text: String) {
        let (elapsed, text) = (self.began.elapsed(), super::plain(text));
        if self.prints_lines && elapsed >= self.next_line.get() {
            self.next_line.set(elapsed + elapsed / 4);
            super::note(&text);
        }
        self.bar.set_position((share * STEPS) as u64);
        self.bar.set_message(text);
    }

    /// Takes the bar away while something else is written.
    pub fn beside<T>(&self, write: impl FnOnce() -> T) -> T {
        self.bar.suspend(write)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

pub(super) fn describe(job: &JobSummary) -> String {
    let mut parts = vec![match job.items_total {
        Some(total) if total < 1_000_000 => {
            format!(
                "{:.0}%  {} of {}",
                job.percent_complete.floor(),
                units::count(job.items_done),
                units::count(total)
            )
        }
        Some(total) => {
            let [done, total] = [job.items_done, total].map(|items| units::short(items as f64));
            format!("{:.0}%  {done} of {total}", job.percent_complete.floor())
        }
        None => format!("{} so far", units::count(job.items_done)),
    }];
    parts.extend((job.items_failed > 0).then(|| format!("{} failed", job.items_failed)));
    parts.extend(
        job.items_per_second
            .map(|rate| format!("{}/s", units::short(rate))),
    );
    parts.extend(
        job.eta_seconds
            .filter(|_| !job.status.has_ended())
            .map(|eta| format!("{} left", units::duration(eta))),
    );
    let reason = job
        .waiting_reason
        .as_ref()
        .filter(|_| job.waiting_for != Some(WaitingFor::Slot) || job.items_done == 0);
    parts.extend(reason.map(|reason| format!("waiting: {reason}")));
    parts.join("  ")
}
