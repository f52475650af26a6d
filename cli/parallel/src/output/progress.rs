//! `--bar`, `--eta` and `--progress`: one line on standard error that is drawn again and again.

use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

use crate::{halt::Tally, options::Options};

const BAR_WIDTH: u64 = 30;

pub struct Progress {
    has_bar: bool,
    is_on_terminal: bool,
    started_at: Instant,
    drawn_at: Option<Instant>,
    /// Whether the line is the last thing on the terminal.
    is_visible: bool,
}

impl Progress {
    /// How often the line is drawn.
    pub const PERIOD: Duration = Duration::from_millis(200);

    pub fn if_wanted(options: &Options) -> Option<Self> {
        let is_wanted = options.has("bar") || options.has("eta") || options.has("progress");
        is_wanted.then(|| Self {
            has_bar: options.has("bar"),
            is_on_terminal: io::stderr().is_terminal(),
            started_at: Instant::now(),
            drawn_at: None,
            is_visible: false,
        })
    }

    pub fn is_due(&self) -> bool {
        self.drawn_at.is_none_or(|at| at.elapsed() >= Self::PERIOD)
    }

    /// `left_out` counts the tasks that do not run, because an earlier run did them.
    pub fn draw(&mut self, tally: Tally, left_out: u64) {
        self.erase();
        show(&format!("\r{}", self.line(tally, left_out)));
        self.drawn_at = Some(Instant::now());
        self.is_visible = true;
    }

    /// Leaves the last state on a line of its own.
    pub fn finish(&mut self, tally: Tally, left_out: u64) {
        self.draw(tally, left_out);
        show("\n");
        self.is_visible = false;
    }

    /// Makes room for other output.
    pub fn erase(&mut self) {
        if std::mem::take(&mut self.is_visible) {
            show(if self.is_on_terminal {
                "\r\x1b[K"
            } else {
                "\n"
            });
        }
    }

    fn line(&self, tally: Tally, left_out: u64) -> String {
        let ran = tally.succeeded + tally.failed;
        let done = ran + left_out;
        let failed = tally.failed;
        let Some(total) = tally.total.map(|total| total.max(done)) else {
            return format!("{done} done, {failed} failed");
        };
        let share_of = |whole: u64| (whole * done).checked_div(total).unwrap_or(whole);
        let mut line = format!("{}% {done}/{total} done, {failed} failed", share_of(100));
        if self.has_bar {
            let filled = "#".repeat(share_of(BAR_WIDTH) as usize);
            line = format!("[{filled:width$}] {line}", width = BAR_WIDTH as usize);
        }
        if ran > 0 {
            let seconds_each = self.started_at.elapsed().as_secs_f64() / ran as f64;
            line += &format!(", ETA {:.0} s", seconds_each * (total - done) as f64);
        }
        line
    }
}

/// A run does not fail because its progress cannot be shown.
fn show(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}
