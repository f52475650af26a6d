//! Which workers may run which jobs.

use crate::UserKey;

/// What a job asks of a worker.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Needs {
    pub task_type: String,
    pub labels: Vec<String>,
    /// Absolute folders, without `.` or `..`.
    pub paths: Vec<String>,
}

/// What a worker can do, and for whom.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Offer {
    pub task_types: Vec<String>,
    pub labels: Vec<String>,
    pub paths: Vec<String>,
    pub assigned_users: Vec<UserKey>,
    pub steal_targets: Vec<UserKey>,
}

impl Offer {
    pub fn meets(&self, needs: &Needs) -> bool {
        self.task_types.contains(&needs.task_type)
            && needs.labels.iter().all(|label| self.labels.contains(label))
            && needs.paths.iter().all(|path| self.covers(path))
    }

    pub fn serves(&self, user: UserKey) -> bool {
        self.serves_everyone()
            || self.assigned_users.contains(&user)
            || self.steal_targets.contains(&user)
    }

    pub(crate) fn serves_everyone(&self) -> bool {
        self.assigned_users.is_empty() && self.steal_targets.is_empty()
    }

    pub(crate) fn covers(&self, path: &str) -> bool {
        let mut rests = self
            .paths
            .iter()
            .filter_map(|root| path.strip_prefix(root.trim_end_matches('/')));
        rests.any(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}
