//! Finds the workers that may run a job.

use paceline_protocol::Resources;

use super::{Fleet, FleetSize};
use crate::{
    fleet::{
        group::{Group, Waiter},
        worker::Wanted,
    },
    job::JobSettings,
    keys::{UserKey, WorkerKey},
    needs::Needs,
};

impl Fleet {
    /// The present workers that may run this user's jobs with these needs.
    pub fn able_workers<'a>(
        &'a self,
        user: UserKey,
        needs: &'a Needs,
    ) -> impl Iterator<Item = WorkerKey> {
        let groups = self.able_groups(user, needs);
        let present = groups.flat_map(|group| &group.present).copied();
        present.filter(|&worker| self.is_large_enough(worker, needs))
    }

    /// The workers that may run such jobs, and are lost only so lately that they may well come back.
    pub fn awaited_workers<'a>(
        &'a self,
        user: UserKey,
        needs: &'a Needs,
    ) -> impl Iterator<Item = WorkerKey> {
        let groups = self.groups.values();
        let able = groups.filter(move |group| group.profile.may_run(user, needs));
        let awaited = able.flat_map(|group| &group.awaited).copied();
        awaited.filter(|&worker| self.is_large_enough(worker, needs))
    }

    /// The workers that may run such jobs, and have a request waiting for any job's chunks.
    pub fn waiting_workers<'a>(
        &'a self,
        user: UserKey,
        needs: &'a Needs,
    ) -> impl Iterator<Item = Waiter> {
        let could_take_chunk = |waiter: &Waiter| {
            !matches!(waiter.wanted, Wanted::ChunkOf(_))
                && self.is_large_enough(waiter.worker, needs)
                && !self.worker(waiter.worker).is_at_lease_limit()
        };
        let groups = self.able_groups(user, needs);
        let waiters = groups.flat_map(|group| group.line().values());
        waiters.copied().filter(could_take_chunk)
    }

    /// The most of each resource that one chunk could have on a worker that suits in all else.
    pub fn most_on_offer(&self, user: UserKey, needs: &Needs) -> Resources {
        let mut most = Resources::NONE;
        for &worker in self.able_groups(user, needs).flat_map(|it| &it.present) {
            let widest = self.worker(worker).hardware().widest();
            most.cpus = most.cpus.max(widest.cpus);
            most.memory = most.memory.max(widest.memory);
            most.gpus = most.gpus.max(widest.gpus);
        }
        most
    }

    /// The able workers, and as `slots` the number of such chunks that they can run at once.
    pub fn able_size(&self, user: UserKey, needs: &Needs) -> FleetSize {
        let mut size = FleetSize::default();
        if needs.is_one_slot() {
            for group in self.able_groups(user, needs) {
                size.workers += group.present.len() as u64;
                size.slots += group.slots;
            }
            return size;
        }
        for worker in self.able_workers(user, needs) {
            let hardware = self.worker(worker).hardware();
            let chunks: u32 = hardware.chunks_at_once(&needs.alternatives).sum();
            size.workers += 1;
            size.slots += u64::from(chunks);
        }
        size
    }

    pub fn has_min_workers(&self, job: &JobSettings) -> bool {
        job.min_workers == 0
            || self.able_size(job.user, &job.needs).workers >= u64::from(job.min_workers)
    }

    fn is_large_enough(&self, key: WorkerKey, needs: &Needs) -> bool {
        needs.is_one_slot() || (self.worker(key).hardware()).could_hold_any(&needs.alternatives)
    }

    fn able_groups<'a>(
        &'a self,
        user: UserKey,
        needs: &'a Needs,
    ) -> impl Iterator<Item = &'a Group> {
        self.present_groups()
            .filter(move |group| group.profile.may_run(user, needs))
    }
}
