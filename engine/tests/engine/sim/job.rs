//! Simulated jobs, and what a worker makes of their chunks.

use std::sync::Arc;

use paceline_engine::{Fault, JobKey, Lease, Needs, Rules, Submission, UserKey};
use paceline_protocol::Priority;
use paceline_workload::{Kind, Shape};

use super::Worker;

/// The seconds that items take at speed 1.
#[derive(Clone)]
pub enum Cost {
    Even(f64),
    /// The cost of all the items before each one, and of them all.
    Sums(Vec<f64>),
}

impl Cost {
    /// Items with these relative costs, that take `seconds` in all.
    pub fn shaped(seconds: f64, weights: impl Iterator<Item = f64>) -> Self {
        let mut sums = vec![0.0];
        weights.for_each(|weight| sums.push(sums[sums.len() - 1] + weight));
        let scale = seconds / sums[sums.len() - 1];
        Self::Sums(sums.into_iter().map(|sum| sum * scale).collect())
    }

    fn of(&self, start: u64, end: u64) -> f64 {
        match self {
            Self::Even(each) => (end - start) as f64 * each,
            Self::Sums(sums) => sums[end as usize] - sums[start as usize],
        }
    }

    /// How many items from `start` have begun when `seconds` have passed.
    fn begun(&self, start: u64, seconds: f64) -> u64 {
        match self {
            Self::Even(each) => (seconds / each) as u64 + 1,
            Self::Sums(sums) => {
                sums.partition_point(|&sum| sum <= sums[start as usize] + seconds) as u64 - start
            }
        }
    }
}

#[derive(Clone)]
pub struct Job {
    pub rules: Rules,
    pub items: u64,
    pub cost: Cost,
    pub fixed_seconds: f64,
    pub parents: Vec<JobKey>,
    pub needs_preparing: bool,
    /// Items that always fail, and one that kills the worker that gets it.
    pub bad_items: Vec<u64>,
    pub killer: Option<u64>,
    /// In a discovering job, each item below this number finds two more.
    pub branching_items: u64,
}

impl Job {
    pub fn new(items: u64, item_seconds: f64) -> Self {
        let rules = Rules {
            user: UserKey(0),
            needs: Arc::new(Needs {
                task_type: "work".into(),
                ..Needs::default()
            }),
            shape: Shape::BUILT_IN,
            priority: Priority::NORMAL,
            target_seconds: 2.0,
            max_retries: 3,
            min_workers: 0,
            execute_after: 0,
        };
        Self {
            rules,
            items,
            cost: Cost::Even(item_seconds),
            fixed_seconds: 0.0,
            parents: vec![],
            needs_preparing: false,
            bad_items: vec![],
            killer: None,
            branching_items: 0,
        }
    }

    pub fn of_user(mut self, user: u32) -> Self {
        self.rules.user = UserKey(user);
        self
    }

    pub fn at_level(mut self, level: u8) -> Self {
        self.rules.priority = Priority::from_level(level).unwrap();
        self
    }

    pub fn after(self, parents: &[JobKey]) -> Self {
        Self {
            parents: parents.into(),
            ..self
        }
    }

    pub fn labelled(mut self, label: &str) -> Self {
        Arc::make_mut(&mut self.rules.needs)
            .labels
            .push(label.into());
        self
    }

    pub fn user_code(mut self, kind: Kind) -> Self {
        self.rules.shape = Shape {
            kind,
            user_code: true,
            speculate: false,
            ..Shape::BUILT_IN
        };
        self
    }

    /// What the worker submits; `None` if it dies.
    pub(super) fn run(&self, lease: &Lease, worker: &Worker) -> Option<Submission> {
        let (start, whole) = (lease.span.start, self.rules.shape.kind == Kind::Whole);
        if worker.fault.is_some() {
            return Some(Submission {
                seconds: 0.001,
                fault: worker.fault.clone(),
                ..Submission::default()
            });
        }
        let in_time = self
            .cost
            .begun(start, lease.time_limit_seconds * worker.speed);
        let end = if whole {
            lease.span.end
        } else {
            lease.span.end.min(start + in_time)
        };
        let bad = self
            .bad_items
            .iter()
            .copied()
            .filter(|bad| (start..end).contains(bad))
            .min();
        if self
            .killer
            .is_some_and(|killer| (start..bad.unwrap_or(end)).contains(&killer))
        {
            return None;
        }
        let seconds =
            self.fixed_seconds + self.cost.of(start, bad.map_or(end, |bad| bad + 1)) / worker.speed;
        let done = bad.map_or(end - start, |bad| if whole { 0 } else { bad - start });
        let discovered = 2 * self.branching_items.saturating_sub(start).min(done);
        Some(Submission {
            done,
            seconds,
            fault: bad.map(|_| Fault::Item),
            discovered,
        })
    }
}
