//! How much of the demand the present workers can still take.

use paceline_protocol::Resources;
use rustc_hash::FxHashMap;

use crate::{
    fleet::take_all_that_fit,
    history::History,
    keys::{JobKey, Place, WorkerKey},
    offers,
    state::State,
    time::Micros,
};

/// It remembers what it has given out, so that no slot counts for two queues.
#[derive(Default)]
pub(super) struct FreeSlots {
    room_left: FxHashMap<WorkerKey, Resources>,
}

impl FreeSlots {
    /// Fills the free slots that would take the job's items, and gives how many chunks are left.
    pub fn fill(&mut self, state: &State, now: Micros, key: JobKey, chunks: u64) -> u64 {
        let job = &state.jobs[key];
        let settings = job.settings();
        let next_span = job.ready_spans().next();
        let history = next_span.map_or_else(History::default, |it| it.history.clone());
        let mut left = chunks;
        for worker_key in state.fleet.able_workers(settings.user, &settings.needs) {
            if left == 0 {
                break;
            }
            let worker = state.fleet.worker(worker_key);
            if !worker.has_free_slot() || state.track_records.is_quarantined(now, key, worker_key) {
                continue;
            }
            let hardware = worker.hardware();
            let room = self.room_left.entry(worker_key);
            let room = room.or_insert_with(|| worker.free());
            for (alternative, &stated) in (0..).zip(&settings.needs.alternatives) {
                let place = Place {
                    worker: worker_key,
                    alternative,
                };
                let is_out_of_time = offers::time_lack(state, now, key, place, &history).is_some();
                if is_out_of_time || !hardware.could_hold(stated) {
                    continue;
                }
                let weight = Resources {
                    memory: offers::memory_need(job, hardware, stated.memory, &history),
                    ..stated
                };
                let fitting = take_all_that_fit(&mut room.clone(), weight);
                let taken = left.min(fitting.into());
                for _ in 0..taken {
                    *room -= weight;
                }
                left -= taken;
            }
        }
        left
    }
}
