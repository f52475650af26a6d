//! Turns the engine's demand, which is by user and queue, into the API's groups.

use std::collections::BTreeMap;

use paceline_engine::{Micros, PoolLimits, Profile, QueueDemand};
use paceline_protocol::{
    Demand, DemandGroup, PYTHON_VERSION_PREFIX, Resources, UserName, python_version_capability,
};

use crate::state::State;

/// The workers that someone could add. Work that they could not run is left out.
pub struct Pool {
    /// `None` stands for all.
    pub task_types: Option<Vec<String>>,
    pub labels: Vec<String>,
    pub paths: Vec<String>,
    /// Their versions of Python, such as `3.12`. With none, any will do.
    pub pythons: Vec<String>,
    /// What one worker has.
    pub size: Resources,
    pub limits: PoolLimits,
}

impl Pool {
    /// The alternatives that such a worker could run; none if it does not suit the jobs.
    fn alternatives_for(&self, queue: &QueueDemand) -> Vec<Resources> {
        let needs = &queue.needs;
        let versions = self.pythons.iter().map(|it| python_version_capability(it));
        let profile = Profile {
            paths: self.paths.clone(),
            capabilities: versions.collect(),
            ..Profile::default()
        };
        // A new worker has every other capability.
        let mut wanted_versions = needs
            .capabilities
            .iter()
            .filter(|it| it.starts_with(PYTHON_VERSION_PREFIX));
        let task_types = self.task_types.as_ref();
        let suits = task_types.is_none_or(|it| it.contains(&needs.task_type))
            && needs.labels.iter().all(|it| self.labels.contains(it))
            && needs.paths.iter().all(|it| profile.may_read(it))
            && wanted_versions.all(|it| profile.has_capability(it));
        let alternatives = needs.alternatives.iter().copied();
        alternatives
            .filter(|weight| suits && weight.fits_in(self.size))
            .collect()
    }
}

/// The demand of the users who count, for this pool or else for any workers.
pub fn demand(
    state: &mut State,
    now: Micros,
    pool: Option<&Pool>,
    counts: impl Fn(&UserName) -> bool,
) -> Demand {
    let limits = pool.map(|it| it.limits).unwrap_or_default();
    let queues = state.engine.demand(now, limits);
    let users = state.users.all().filter(|user| counts(&user.info.name));
    let user_keys: Vec<_> = users.map(|user| user.key).collect();
    let mut groups = BTreeMap::new();
    for queue in queues {
        let resources = match pool {
            Some(pool) => pool.alternatives_for(&queue),
            None => queue.needs.alternatives.clone(),
        };
        let has_work = queue.more_chunks > 0 || queue.slots_busy > 0;
        if !has_work || resources.is_empty() || !user_keys.contains(&queue.user) {
            continue;
        }
        let task_type = queue.needs.task_type.clone();
        let mut labels = queue.needs.labels.clone();
        labels.sort();
        labels.dedup();
        let key = (task_type.clone(), labels.clone(), resources.clone());
        let group = groups.entry(key).or_insert(DemandGroup {
            task_type,
            labels,
            resources,
            work_seconds: Some(0.0),
            ..DemandGroup::default()
        });
        add_queue(group, &queue);
    }

    let groups: Vec<_> = groups.into_values().collect();
    Demand {
        slots_wanted: groups.iter().map(|it| it.slots_wanted).sum(),
        slots_needed: groups.iter().map(|it| it.slots_needed).sum(),
        groups,
    }
}

fn add_queue(group: &mut DemandGroup, queue: &QueueDemand) {
    // No fleet is this large, and with the limit no sum can overflow.
    let chunks_wanted = queue.chunks_wanted.min(u32::MAX.into());
    let more_chunks = queue.more_chunks.min(u32::MAX.into());
    let slots_each = u64::from(group.resources[0].cpus);
    group.chunks_wanted += chunks_wanted;
    group.slots_wanted += chunks_wanted * slots_each;
    group.slots_needed += queue.slots_busy + more_chunks * slots_each;
    group.slots_busy += queue.slots_busy;
    group.workers_missing = group.workers_missing.max(queue.workers_missing);
    group.learnt_memory_bytes = group.learnt_memory_bytes.max(queue.learnt_memory_bytes);
    let both_times = group.work_seconds.zip(queue.work_seconds);
    group.work_seconds = both_times.map(|(sum, seconds)| sum + seconds);
}
