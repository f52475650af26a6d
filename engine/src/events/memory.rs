//! Learns how much memory items need, and decides what becomes of those that ran short of it.

use paceline_protocol::{MemoryShortage, Resources};
use paceline_workload::Kind;

use super::{
    holding::{self, put_back},
    retries,
};
use crate::{
    blame::Troubled,
    effect::FailureCause,
    keys::{ChunkKey, WorkerKey},
    lease::Lease,
    offers,
    span::Span,
    state::State,
    time::Micros,
};

/// The worker says that a running chunk has held this much memory so far.
pub(crate) fn note_peak(
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    chunk: ChunkKey,
    bytes: u64,
) {
    let Some(lease) = state.leases.held_by(worker, chunk).cloned() else {
        return;
    };
    let memory = &mut state.jobs[chunk.job].observed_mut().memory;
    memory.note_peak_so_far(chunk.number, bytes);
    raise_weight(state, now, &lease, bytes);
}

/// Counts each of the worker's running chunks as needing what its job has learnt since it started.
pub(super) fn reweigh(state: &mut State, now: Micros, key: WorkerKey) {
    let worker = state.fleet.worker(key);
    if worker.hardware().memory().is_none() {
        return;
    }
    let mut too_light = Vec::new();
    for lease in worker.chunks().filter_map(|chunk| state.leases.get(chunk)) {
        let job = &state.jobs[lease.chunk.job];
        let stated = job.settings().needs.alternatives[usize::from(lease.alternative)];
        let need = offers::memory_need(job, worker.hardware(), stated.memory, &lease.span.history);
        if need > lease.weight.memory {
            too_light.push((lease.clone(), need));
        }
    }
    for (lease, need) in too_light {
        raise_weight(state, now, &lease, need);
    }
}

/// Takes back the unfinished items of a chunk that its worker stopped. No attempt is spent.
pub(super) fn after_shortage(
    state: &mut State,
    now: Micros,
    lease: &Lease,
    rest: Span,
    shortage: MemoryShortage,
) {
    let key = lease.chunk.job;
    let own_memory = state.fleet.worker(lease.worker).hardware().memory();
    let job = &mut state.jobs[key];
    let is_whole = job.settings().shape.kind == Kind::Whole;
    let memory = &mut job.observed_mut().memory;
    if is_whole && shortage.is_too_large {
        // Fewer items may need less.
        memory.note_too_many_items(own_memory.unwrap_or(0), rest.size(), shortage.peak_bytes);
        if rest.size() > 1 {
            return retries::bisect(state, key, &rest);
        }
    }

    let mut peak_bytes = shortage.peak_bytes;
    if shortage.is_too_large {
        peak_bytes = peak_bytes.max(own_memory.unwrap_or(0));
    } else if let Some(own_memory) = own_memory {
        peak_bytes = peak_bytes.min(own_memory - 1);
    }
    memory.note_shortage();
    memory.note_peak_so_far(lease.chunk.number, peak_bytes);

    let end = if is_whole { rest.end } else { rest.start + 1 };
    let mut stopped = rest.part(rest.start, end);
    put_back(state, key, rest.part(end, rest.end));
    let history = &mut stopped.history;
    history.shortages += 1;
    history.peak_memory_bytes = history.peak_memory_bytes.max(peak_bytes);

    let largest = Troubled::new(state, now, key, history).largest_memory();
    let largest = largest.or(own_memory.is_none().then_some(0));
    match largest.map(|bytes| bytes.max(own_memory.unwrap_or(0))) {
        Some(largest) if shortage.is_too_large && largest <= peak_bytes => {
            // This run has decided the item's end, so it counts as one.
            stopped.history.failures += 1;
            let cause = FailureCause::TooLarge {
                peak_bytes: shortage.peak_bytes,
                largest_worker_bytes: largest,
            };
            retries::fail_item(state, now, lease, &stopped, cause);
        }
        _ => put_back(state, key, stopped),
    }
}

fn raise_weight(state: &mut State, now: Micros, lease: &Lease, bytes: u64) {
    let total = state.fleet.worker(lease.worker).hardware().total();
    let memory = bytes.min(total.memory);
    if lease.is_reserved() || memory <= lease.weight.memory {
        return;
    }
    let heavier = Lease {
        weight: Resources {
            memory,
            ..lease.weight
        },
        ..lease.clone()
    };
    holding::change(state, now, lease, heavier);
}
