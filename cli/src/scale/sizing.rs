//! Turns a demand for chunks into a number of workers.

use paceline_protocol::{DemandGroup, Resources};

/// Starting a worker takes Slurm seconds, so each must get at least this much work for each of its slots.
const SECONDS_WORTH_A_WORKER: f64 = 10.0;

/// How many more workers of this size would shorten the work.
pub fn workers_wanted(groups: &[DemandGroup], size: Resources) -> u64 {
    // Small groups share a worker, so the fractions are added before they are rounded.
    let shares: f64 = groups.iter().map(|group| workers_for(group, size)).sum();
    let for_min_workers = groups.iter().map(|group| group.workers_missing).max();
    (shares.ceil() as u64).max(for_min_workers.unwrap_or(0))
}

fn workers_for(group: &DemandGroup, size: Resources) -> f64 {
    let at_once = group.resources.iter().map(|&(mut weight)| {
        // A learnt need that is larger than the worker lets a chunk run alone.
        weight.memory = weight
            .memory
            .max(group.learnt_memory_bytes.min(size.memory));
        how_many_fit(weight, size)
    });
    let at_once = at_once.max().unwrap_or(0).max(1) as f64;
    let by_chunks = group.chunks_wanted as f64 / at_once;
    let Some(work_seconds) = group.work_seconds else {
        return by_chunks;
    };
    let by_time = work_seconds / (at_once * SECONDS_WORTH_A_WORKER);
    if group.slots_busy > 0 {
        return by_chunks.min(by_time.floor());
    }
    // However little is left, someone must run it.
    by_chunks.min(by_time.max(at_once.recip()))
}

fn how_many_fit(weight: Resources, size: Resources) -> u64 {
    let counts = [
        size.cpus.checked_div(weight.cpus).map(u64::from),
        size.memory.checked_div(weight.memory),
        (size.gpus.thousandths.checked_div(weight.gpus.thousandths)).map(u64::from),
    ];
    counts.into_iter().flatten().min().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use paceline_protocol::Gpus;

    use super::*;

    const WORKER: Resources = Resources {
        cpus: 16,
        memory: 64 << 30,
        gpus: Gpus::whole(2),
    };

    fn group(chunks_wanted: u64, change: impl FnOnce(&mut DemandGroup)) -> DemandGroup {
        let mut group = DemandGroup {
            resources: vec![Resources::ONE_SLOT],
            chunks_wanted,
            ..DemandGroup::default()
        };
        change(&mut group);
        group
    }

    #[test]
    fn the_scarcest_resource_decides_and_small_groups_share_a_worker() {
        let plain = |chunks| group(chunks, |_| {});
        assert_eq!(workers_wanted(&[], WORKER), 0);
        assert_eq!(workers_wanted(&[plain(33)], WORKER), 3);
        assert_eq!(workers_wanted(&[plain(4), plain(4)], WORKER), 1);
        let on_gpus = group(8, |it| it.resources[0].gpus = Gpus::ONE);
        assert_eq!(workers_wanted(&[on_gpus], WORKER), 4);
        let large = group(8, |it| it.learnt_memory_bytes = 100 << 30);
        assert_eq!(workers_wanted(&[large], WORKER), 8);
        let waits_for_workers = group(5, |it| it.workers_missing = 5);
        assert_eq!(workers_wanted(&[waits_for_workers], WORKER), 5);
    }

    #[test]
    fn a_little_work_gets_a_worker_only_if_nothing_runs_it() {
        let mut little = group(50, |it| it.work_seconds = Some(100.0));
        assert_eq!(workers_wanted(&[little.clone()], WORKER), 1);
        little.slots_busy = 1;
        assert_eq!(workers_wanted(&[little], WORKER), 0);
    }
}
