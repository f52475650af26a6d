//! The fleet's invariants.

use std::collections::BTreeSet;

use super::Fleet;
use crate::{fleet::group::Group, keys::GroupKey, lease::Lease};

impl Fleet {
    /// Panics unless the groups agree with the workers, and the workers with these leases.
    pub fn check_invariants(&self, leases: &[&Lease]) {
        for (key, worker) in &self.workers {
            let own: Vec<_> = leases
                .iter()
                .copied()
                .filter(|it| it.worker == *key)
                .collect();
            worker.check_invariants(&own);
            let is_in_line = worker.waits.values().any(|wait| wait.turn.is_some());
            assert!(worker.is_present() || !is_in_line);
        }
        let dead = self.workers.values().filter(|it| it.has_died_at_work);
        assert_eq!(self.deaths.values().sum::<u32>() as usize, dead.count());
        assert_eq!(self.group_keys.len(), self.groups.len());
        for (&key, group) in &self.groups {
            assert_eq!(self.group_keys[&group.profile], key);
            self.check_group(key, group);
        }
    }

    fn check_group(&self, key: GroupKey, group: &Group) {
        let members = || self.workers.iter().filter(|(_, it)| it.group == key);
        assert_eq!(group.members, members().count());
        assert!(group.members > 0);

        let present = || members().filter(|(_, worker)| worker.is_present());
        let present_keys: BTreeSet<_> = present().map(|(&key, _)| key).collect();
        assert_eq!(group.present, present_keys);
        assert!(group.awaited.iter().all(|&key| self.worker(key).is_lost));
        let slots = present().map(|(_, worker)| u64::from(worker.slots()));
        assert_eq!(group.slots, slots.sum::<u64>());

        let waits = members().flat_map(|(_, worker)| worker.waits.values());
        let turns: BTreeSet<_> = waits.filter_map(|wait| wait.turn).collect();
        assert!(group.line().keys().eq(&turns));
        let idle_slots = group.line().values().map(|it| u64::from(it.slots));
        assert_eq!(group.idle_slots(), idle_slots.sum::<u64>());
    }
}
