//! `--halt`, and the exit code of a run.

use anyhow::{Context, bail};

use crate::backend::Exit;

/// The exit code for more than 100 failed tasks.
const MANY_FAILED: u64 = 101;

/// When a run stops early.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Halt {
    /// Whether running tasks are killed (`now`) or awaited (`soon`).
    pub kills: bool,
    counted: Counted,
    threshold: Threshold,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Counted {
    Failed,
    Succeeded,
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Threshold {
    Tasks(u64),
    Percent(f64),
}

/// How many tasks have ended, and how.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub succeeded: u64,
    pub failed: u64,
    /// The number of tasks in the run, if the whole input was read first.
    pub total: Option<u64>,
}

impl Halt {
    /// Gives `None` for `never`.
    pub fn parse(value: &str) -> anyhow::Result<Option<Self>> {
        let spelled_out = match value {
            "0" | "never" => return Ok(None),
            "1" => "soon,fail=1".to_owned(),
            "2" => "now,fail=1".to_owned(),
            "-1" => "soon,success=1".to_owned(),
            "-2" => "now,success=1".to_owned(),
            _ if value.ends_with('%') && !value.contains(',') => format!("soon,fail={value}"),
            _ => value.to_owned(),
        };
        let advice = "write it like `now,fail=1`, `soon,success=3` or `soon,done=10%`";
        let (when, why) = spelled_out.split_once(',').context(advice)?;
        let (counted, threshold) = why.split_once('=').context(advice)?;
        let kills = match when {
            "now" => true,
            "soon" => false,
            _ => bail!(advice),
        };
        let counted = match counted {
            "fail" => Counted::Failed,
            "success" => Counted::Succeeded,
            "done" => Counted::Done,
            _ => bail!(advice),
        };
        Ok(Some(Self {
            kills,
            counted,
            threshold: Threshold::parse(threshold).context(advice)?,
        }))
    }

    pub fn needs_total(self) -> bool {
        matches!(self.threshold, Threshold::Percent(_))
    }

    /// The run's exit code, if it must stop after a task that ended with `exit`. `tally` includes that task.
    pub fn verdict(self, tally: Tally, exit: Exit) -> Option<u8> {
        let count = match self.counted {
            Counted::Failed => tally.failed,
            Counted::Succeeded => tally.succeeded,
            Counted::Done => tally.failed + tally.succeeded,
        };
        let total = tally.total.unwrap_or(1);
        let threshold = match self.threshold {
            Threshold::Tasks(tasks) => tasks as f64,
            Threshold::Percent(percent) => percent / 100.0 * total as f64,
        };
        if count == 0 || (count as f64) < threshold {
            return None;
        }
        Some(match self.counted {
            Counted::Succeeded => 0,
            _ if threshold == 1.0 => shell_status(exit),
            _ if self.needs_total() => percentage(tally.failed, total),
            // GNU parallel gives this for `done=N` when no task has failed.
            _ if tally.failed == 0 => MANY_FAILED as u8,
            _ => tally.exit_code(None),
        })
    }
}

impl Threshold {
    fn parse(text: &str) -> Option<Self> {
        match text.strip_suffix('%') {
            Some(percent) => percent.parse().ok().filter(|p| *p > 0.0).map(Self::Percent),
            None => text.parse().ok().filter(|n| *n > 0).map(Self::Tasks),
        }
    }
}

impl Tally {
    pub fn add(&mut self, exit: Exit) {
        if exit == Exit::Code(0) {
            self.succeeded += 1;
        } else {
            self.failed += 1;
        }
    }

    /// For a run that did not halt: the number of failed tasks, or their percentage if `--halt` has one.
    pub fn exit_code(self, halt: Option<Halt>) -> u8 {
        if halt.is_some_and(Halt::needs_total) {
            return percentage(self.failed, self.failed + self.succeeded);
        }
        self.failed.min(MANY_FAILED) as u8
    }
}

fn percentage(part: u64, whole: u64) -> u8 {
    (part as f64 / whole.max(1) as f64 * 100.0).ceil() as u8
}

/// What `$?` would be after the task.
pub fn shell_status(exit: Exit) -> u8 {
    match exit {
        Exit::Code(code) => code as u8,
        Exit::Signal(signal) => (128 + signal) as u8,
        Exit::TimedOut(_) => u8::MAX,
    }
}
