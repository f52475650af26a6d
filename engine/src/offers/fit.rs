//! Which of a job's alternatives a worker has room for, and on which of its GPUs.

use paceline_protocol::Resources;

use super::{
    search::{Refusal, Search},
    slow_slots,
    time_left::time_lack,
    wide_items,
};
use crate::{
    fleet::Hardware,
    history::History,
    jobs::Job,
    keys::{JobKey, Place},
    state::State,
    time::micros,
};

/// Each time that an item is stopped for lack of memory, it gets this many times its peak more.
const GROWTH_PER_SHORTAGE: f64 = 1.25;
/// A learnt need is not counted while all slots together would use under one part in this many of
/// the worker's memory. Such chunks can then be fetched ahead.
const NEGLIGIBLE_PARTS: u64 = 8;

/// How a chunk would sit on a worker.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fit {
    pub alternative: u8,
    pub weight: Resources,
    /// The GPUs that it gets; `None` if it fits only once other chunks have ended.
    pub devices: Option<u64>,
}

/// The first alternative that fits now, or else the first that the worker may keep capacity for.
pub(super) fn fit(
    state: &State,
    search: &mut Search,
    key: JobKey,
    history: &History,
    is_clean: bool,
) -> Option<Fit> {
    let job = &state.jobs[key];
    let settings = job.settings();
    let hardware = state.fleet.worker(search.worker).hardware();
    let slots_allowed = state.queue.slots_allowed(settings.user);
    let mut later = None;
    for (alternative, &stated) in (0..).zip(&settings.needs.alternatives) {
        if stated.cpus > slots_allowed || !hardware.could_hold(stated) {
            continue;
        }
        if let Some(wide) = wide_items::cap_is_kept_for(state, search.now, key, stated.cpus) {
            search.refusal = Some(Refusal::CapKeptFor(wide));
            search.repeat_in(wide_items::CHECK_SECONDS);
            continue;
        }
        let place = Place {
            worker: search.worker,
            alternative,
        };
        let start = search.now + micros(search.free_in_seconds.unwrap_or(0.0));
        if let Some(lack) = time_lack(state, start, key, place, history) {
            search.refusal = Some(Refusal::OutOfTime(lack));
            search.has_left_items_to_others = true;
            continue;
        }
        let weight = Resources {
            memory: memory_need(job, hardware, stated.memory, history),
            ..stated
        };
        let devices = devices_if_free(state, search, key, place, weight);
        let may_earmark = || {
            let usual = memory_need(job, hardware, stated.memory, &History::default());
            wide_items::may_earmark(state, search, key, weight, weight.memory > usual)
        };
        let is_possible = devices.is_some() || (later.is_none() && may_earmark());
        // A retry is never put off, since its outcome may end the job.
        if !is_possible || (is_clean && slow_slots::should_wait(state, search, key, place)) {
            continue;
        }
        let fit = Fit {
            alternative,
            weight,
            devices,
        };
        if devices.is_some() {
            return Some(fit);
        }
        later = Some(fit);
    }
    later
}

/// The memory to set aside on a worker for a chunk of these items. More than the worker has means
/// that they run alone there.
pub(crate) fn memory_need(job: &Job, hardware: &Hardware, stated: u64, history: &History) -> u64 {
    let Some(total) = hardware.memory() else {
        return 0;
    };
    let learnt = job.observed().map_or(stated, |it| it.memory.bytes(stated));
    let margin = GROWTH_PER_SHORTAGE.powf(history.shortages.into());
    let own = (history.peak_memory_bytes as f64 * margin) as u64;
    let need = learnt.max(own).min(total);
    let is_negligible = need * NEGLIGIBLE_PARTS < total / u64::from(hardware.total().cpus).max(1);
    if is_negligible && history.shortages == 0 {
        stated
    } else {
        need
    }
}

/// Chooses the GPUs for a chunk, if all that it needs is free.
fn devices_if_free(
    state: &State,
    search: &mut Search,
    key: JobKey,
    place: Place,
    weight: Resources,
) -> Option<u64> {
    let hardware = state.fleet.worker(place.worker).hardware();
    let devices = hardware.free_devices(weight.gpus);
    if devices.is_none() || !weight.fits_in(search.room) {
        search.refusal = Some(Refusal::NoRoom(weight));
        return None;
    }
    if let Some(kept) = search.kept_capacity
        && !weight.fits_in(search.room.without(kept.resources))
        && !wide_items::may_pass(state, kept, key, place)
    {
        search.refusal = Some(Refusal::Earmarked(kept.job));
        return None;
    }
    devices
}
