//! Which workers may run which jobs.

use paceline_protocol::Resources;

use crate::keys::UserKey;

/// What a job asks of a worker.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Needs {
    pub task_type: String,
    /// The features that the worker's program must have.
    pub capabilities: Vec<String>,
    pub labels: Vec<String>,
    /// Absolute folders, without `.` or `..`.
    pub paths: Vec<String>,
    /// What a chunk holds of the worker's capacity. It gets the first of these that fits.
    pub alternatives: Vec<Resources>,
}

impl Needs {
    /// One slot of any worker that runs this task type.
    pub fn of_task_type(task_type: &str) -> Self {
        Self {
            task_type: task_type.into(),
            capabilities: Vec::new(),
            labels: Vec::new(),
            paths: Vec::new(),
            alternatives: vec![Resources::ONE_SLOT],
        }
    }

    /// Whether every worker is large enough, and runs one chunk in each of its slots.
    pub(crate) fn is_one_slot(&self) -> bool {
        self.alternatives == [Resources::ONE_SLOT]
    }

    pub(crate) fn fewest_cpus(&self) -> u32 {
        let cpus = self.alternatives.iter().map(|weight| weight.cpus);
        cpus.min().expect("a job has an alternative")
    }
}

/// What a worker can do, and for whom.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Profile {
    pub task_types: Vec<String>,
    pub capabilities: Vec<String>,
    pub labels: Vec<String>,
    /// The folders that it may read.
    pub paths: Vec<String>,
    /// The users whom it serves in turn. With these and `steal_targets` empty, it serves everyone.
    pub assigned_users: Vec<UserKey>,
    /// The users whom it serves when the assigned ones have nothing.
    pub steal_targets: Vec<UserKey>,
}

impl Profile {
    pub(crate) fn may_run(&self, user: UserKey, needs: &Needs) -> bool {
        self.serves(user) && self.meets(needs)
    }

    pub(crate) fn meets(&self, needs: &Needs) -> bool {
        self.task_types.contains(&needs.task_type)
            && needs
                .capabilities
                .iter()
                .all(|name| self.has_capability(name))
            && has_all(&self.labels, &needs.labels)
            && needs.paths.iter().all(|path| self.may_read(path))
    }

    /// A capability such as `python_version=3.12` is one of several choices. A worker that lists none
    /// of them is too old to say which it has, and may have any.
    pub fn has_capability(&self, wanted: &str) -> bool {
        let mut own = self.capabilities.iter();
        if own.clone().any(|name| name == wanted) {
            return true;
        }
        match wanted.find('=') {
            Some(end) => !own.any(|name| name.starts_with(&wanted[..=end])),
            None => false,
        }
    }

    pub(crate) fn serves(&self, user: UserKey) -> bool {
        self.serves_everyone()
            || self.assigned_users.contains(&user)
            || self.steal_targets.contains(&user)
    }

    pub(crate) fn serves_everyone(&self) -> bool {
        self.assigned_users.is_empty() && self.steal_targets.is_empty()
    }

    pub fn may_read(&self, path: &str) -> bool {
        self.paths.iter().any(|root| is_within(path, root))
    }
}

fn has_all(owned: &[String], wanted: &[String]) -> bool {
    wanted.iter().all(|name| owned.contains(name))
}

fn is_within(path: &str, root: &str) -> bool {
    let rest = path.strip_prefix(root.trim_end_matches('/'));
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}
