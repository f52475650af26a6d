//! Simulated jobs, and what a machine makes of their chunks.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use paceline_engine::{Fault, JobKey, JobSettings, Lease, Micros, Needs, Submission, UserKey};
use paceline_protocol::{Priority, Resources};
use paceline_workload::{Kind, Shape};

pub type Jobs = BTreeMap<JobKey, Job>;

/// What running a chunk depends on beside its job.
#[derive(Clone)]
pub struct Machine {
    /// Workers that have the same name are one machine. With none, it is like no other.
    pub name: Option<&'static str>,
    pub speed: f64,
    /// What it does with every chunk, if it is broken.
    pub fault: Option<Fault>,
}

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
        let mut total = 0.0;
        for weight in weights {
            total += weight;
            sums.push(total);
        }
        Self::Sums(sums.into_iter().map(|sum| sum * seconds / total).collect())
    }

    pub fn of(&self, start: u64, end: u64) -> f64 {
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
    pub settings: JobSettings,
    pub execute_after: Micros,
    pub items: u64,
    pub cost: Cost,
    pub fixed_seconds: f64,
    /// How much longer each worker's first chunk takes. Its report says that it is a warm-up.
    pub warm_up_seconds: Option<f64>,
    /// How long a chunk fetches its input. Its report leaves that time out.
    pub fetch_seconds: f64,
    pub parents: Vec<JobKey>,
    pub needs_preparing: bool,
    /// The items that its preparation finds done.
    pub reused: Vec<Range<u64>>,
    /// How its bad items fail.
    pub fault: Fault,
    /// Whether a chunk that runs as a whole finds its bad item itself.
    pub is_fault_exact: bool,
    pub does_fault_affect_all: bool,
    /// A chunk of more items fails.
    pub largest_chunk: u64,
    /// Items that always fail.
    pub bad_items: Vec<u64>,
    /// An item that kills the worker that runs it.
    pub killer: Option<u64>,
    /// In a discovering job, each item below this number finds two more.
    pub branching_items: u64,
    /// What an item holds, in bytes.
    pub memory: u64,
    /// What a chunk holds on top of that for each of its items.
    pub memory_per_item: u64,
    /// An item that holds more, and how much.
    pub large_item: Option<(u64, u64)>,
    /// How many times as fast an item runs with a GPU.
    pub gpu_speed: f64,
}

impl Job {
    pub fn new(items: u64, item_seconds: f64) -> Self {
        let settings = JobSettings {
            user: UserKey(0),
            needs: Arc::new(Needs::of_task_type("work")),
            shape: Shape::BUILT_IN,
            priority: Priority::NORMAL,
            target_seconds: 2.0,
            max_retries: 3,
            min_workers: 0,
            stall_timeout_seconds: None,
            max_running: None,
            max_starts_per_second: None,
        };
        Self {
            settings,
            execute_after: 0,
            items,
            cost: Cost::Even(item_seconds),
            fixed_seconds: 0.0,
            warm_up_seconds: None,
            fetch_seconds: 0.0,
            parents: vec![],
            needs_preparing: false,
            reused: vec![],
            fault: Fault::Item,
            is_fault_exact: false,
            does_fault_affect_all: false,
            largest_chunk: u64::MAX,
            bad_items: vec![],
            killer: None,
            branching_items: 0,
            memory: 0,
            memory_per_item: 0,
            large_item: None,
            gpu_speed: 1.0,
        }
    }

    pub fn of_user(mut self, user: u32) -> Self {
        self.settings.user = UserKey(user);
        self
    }

    pub fn at_level(mut self, level: u8) -> Self {
        self.settings.priority = Priority::from_level(level).unwrap();
        self
    }

    pub fn after(mut self, parents: &[JobKey]) -> Self {
        self.parents = parents.into();
        self
    }

    pub fn needing(mut self, change: impl FnOnce(&mut Needs)) -> Self {
        change(Arc::make_mut(&mut self.settings.needs));
        self
    }

    pub fn labelled(self, label: &str) -> Self {
        self.needing(|needs| needs.labels.push(label.into()))
    }

    pub fn with_resources(self, alternatives: &[Resources]) -> Self {
        self.needing(|needs| needs.alternatives = alternatives.into())
    }

    /// What a chunk holds, which is what its first item does.
    pub(super) fn memory_of(&self, lease: &Lease) -> u64 {
        let large = self
            .large_item
            .filter(|&(item, _)| item == lease.span.start);
        large.map_or(self.memory, |(_, bytes)| bytes) + self.memory_per_item * lease.span.size()
    }

    pub fn user_code(mut self, kind: Kind) -> Self {
        self.settings.shape = Shape {
            kind,
            user_code: true,
            speculate: false,
            ..Shape::BUILT_IN
        };
        self
    }

    /// What the machine submits if it starts no item after `time_limit`; `None` if it dies.
    pub(super) fn run(
        &self,
        lease: &Lease,
        time_limit: f64,
        machine: &Machine,
    ) -> Option<Submission> {
        if machine.fault.is_some() {
            return Some(Submission {
                seconds: 0.001,
                fault: machine.fault,
                error: "no /data".into(),
                ..Submission::default()
            });
        }
        let speed = self.speed(lease, machine);
        let start = lease.span.start;
        let is_whole = self.settings.shape.kind == Kind::Whole;
        let mut end = lease.span.end;
        if !is_whole {
            end = end.min(start + self.cost.begun(start, time_limit * speed));
        }
        let bad_items = self.bad_items.iter().copied();
        let bad = bad_items.filter(|bad| (start..end).contains(bad)).min();
        let bad = bad.or((end - start > self.largest_chunk).then_some(start));
        let reached = start..bad.unwrap_or(end);
        if self.killer.is_some_and(|killer| reached.contains(&killer)) {
            return None;
        }
        let done = if is_whole && bad.is_some() && !self.is_fault_exact {
            0
        } else {
            reached.end - start
        };
        let cost = self.cost.of(start, bad.map_or(end, |bad| bad + 1));
        Some(Submission {
            done,
            seconds: self.fixed_seconds + cost / speed,
            fault: bad.map(|_| self.fault),
            is_fault_exact: self.is_fault_exact,
            does_fault_affect_all: self.does_fault_affect_all,
            peak_memory_bytes: Some(self.memory_of(lease)),
            discovered: 2 * self.branching_items.saturating_sub(start).min(done),
            ..Submission::default()
        })
    }

    fn speed(&self, lease: &Lease, machine: &Machine) -> f64 {
        match lease.devices {
            0 => machine.speed,
            _ => machine.speed * self.gpu_speed,
        }
    }

    /// How many of the chunk's items have ended after this time.
    pub(super) fn finished_within(&self, lease: &Lease, seconds: f64, machine: &Machine) -> u64 {
        if self.settings.shape.kind == Kind::Whole {
            return 0;
        }
        self.cost
            .begun(lease.span.start, seconds * self.speed(lease, machine))
            - 1
    }

    /// Splits a submission into an early report and the report of its last item, if that item is
    /// slow and has neighbours in the chunk.
    pub(super) fn split_off_slow_item(
        &self,
        lease: &Lease,
        whole: &Submission,
        machine: &Machine,
    ) -> Option<[Submission; 2]> {
        let shape = self.settings.shape;
        let can_split = shape.user_code && shape.kind == Kind::Items && lease.span.size() > 1;
        if !can_split || whole.fault.is_some() {
            return None;
        }
        let end = lease.span.start + whole.done;
        let slow_seconds = self.cost.of(end - 1, end) / self.speed(lease, machine);
        if slow_seconds <= 1.0 {
            return None;
        }
        let early = Submission {
            done: whole.done - 1,
            seconds: whole.seconds - slow_seconds,
            goes_on: true,
            ..Submission::default()
        };
        let last = Submission {
            done: 1,
            seconds: slow_seconds,
            ..Submission::default()
        };
        Some([early, last])
    }
}
