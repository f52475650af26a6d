//! All jobs that have not ended, and which of them wait for which.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::{Index, IndexMut},
};

use rustc_hash::FxHashMap;

use super::job::Job;
use crate::keys::JobKey;

/// Indexing is for a job that is known not to have ended.
#[derive(Default)]
pub(crate) struct Jobs {
    /// Boxed, so that the table's spare room stays small beside a million jobs.
    jobs: FxHashMap<JobKey, Box<Job>>,
    /// (parent, dependant), for each parent that has not ended.
    edges: BTreeSet<(JobKey, JobKey)>,
}

impl Jobs {
    pub fn get(&self, key: JobKey) -> Option<&Job> {
        self.jobs.get(&key).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, key: JobKey) -> Option<&mut Job> {
        self.jobs.get_mut(&key).map(Box::as_mut)
    }

    pub fn all(&self) -> impl Iterator<Item = (JobKey, &Job)> {
        self.jobs.iter().map(|(&key, job)| (key, job.as_ref()))
    }

    pub fn insert(&mut self, key: JobKey, job: Job, parents: &[JobKey]) {
        for &parent in parents {
            assert!(self.jobs.contains_key(&parent), "parents enter first");
            self.edges.insert((parent, key));
        }
        let earlier = self.jobs.insert(key, Box::new(job));
        assert!(earlier.is_none(), "a job is in the engine once");
    }

    pub fn remove(&mut self, key: JobKey) -> Job {
        *self.jobs.remove(&key).expect("a job that has not ended")
    }

    /// Forgets which jobs wait for a parent that has ended, and gives them.
    pub fn take_dependants(&mut self, parent: JobKey) -> Vec<JobKey> {
        let range = (parent, JobKey(0))..=(parent, JobKey(u64::MAX));
        let edges = self.edges.extract_if(range, |_| true);
        edges.map(|(_, dependant)| dependant).collect()
    }

    /// Panics unless each job waits for exactly its parents that have not ended.
    pub fn check_invariants(&self) {
        let mut parents = BTreeMap::<JobKey, u32>::new();
        for (parent, dependant) in &self.edges {
            assert!(self.jobs.contains_key(parent));
            *parents.entry(*dependant).or_default() += 1;
        }
        for (key, job) in self.all() {
            assert_eq!(job.parents_left(), parents.get(&key).copied().unwrap_or(0));
        }
    }
}

impl Index<JobKey> for Jobs {
    type Output = Job;

    fn index(&self, key: JobKey) -> &Job {
        self.get(key).expect("a job that has not ended")
    }
}

impl IndexMut<JobKey> for Jobs {
    fn index_mut(&mut self, key: JobKey) -> &mut Job {
        self.get_mut(key).expect("a job that has not ended")
    }
}
