//! `sync_worker`: counts a worker's chunks, renews its leases and fills its capacity, in one commit.

use std::{
    collections::HashSet,
    sync::Arc,
    time::{Duration, Instant},
};

use paceline_engine::{Capacity, ChunkKey, Lease, Micros, Wanted, WorkerKey, micros};
use paceline_protocol::{ChunkId, MAX_MEMORY_BYTES, MAX_SLOTS, SyncWorker, WorkerSynced};
use tokio::sync::Notify;

use super::{
    heartbeat::{is_draining, not_held, take_recalls},
    outgoing::{Outgoing, assignments},
    reports::check_seconds,
    sync_events::{self, CheckedEvent},
    waiting::Waiting,
};
use crate::{
    checks::check_length,
    refusal::Result,
    state::{Commit, State, Term},
};

/// The longest that any list in the request may be.
const MAX_LISTED: usize = 8 * MAX_SLOTS as usize;

/// A worker that sends nothing else is made to send this many polls in the time of one lease.
const POLLS_PER_LEASE: u32 = 5;
/// However long leases are, a poll ends after this much silence.
const LONGEST_SILENCE: Duration = Duration::from_secs(2);
/// The rate of requests to aim at, from all workers together.
const WANTED_REQUESTS_PER_SECOND: f64 = 750.0;

/// What to do once the request has changed the state.
enum Next<'a> {
    Reply {
        reply: WorkerSynced,
        /// Leases that an earlier reply should have delivered.
        missed: Vec<Lease>,
        outgoing: Outgoing<'a>,
    },
    /// There is nothing to say yet.
    Wait {
        waiting: Waiting<'a>,
        wake: Arc<Notify>,
        /// The named chunks that the worker does not hold. They are no reason to answer early: most are chunks
        /// that its other request has just delivered.
        cancel: Vec<ChunkId>,
    },
}

pub async fn sync(
    term: &Arc<Term>,
    mut request: SyncWorker,
    wait: Duration,
) -> Result<WorkerSynced> {
    check(&request)?;
    let events = std::mem::take(&mut request.events);
    let events = sync_events::check(term, &request.worker_id, events).await?;
    let has_events = !events.is_empty();
    let may_wait = !wait.is_zero() && !has_events;
    let changed = term.change(|state, now| {
        let worker = state.workers.key(&request.worker_id)?;
        Ok(apply(term, state, now, worker, &request, events, may_wait))
    })?;
    match changed.value {
        Next::Reply {
            mut reply,
            missed,
            mut outgoing,
        } => {
            let has_leases = !missed.is_empty() || !outgoing.leases.is_empty();
            if has_events || has_leases || stops_work(&reply) {
                changed.commit.wait_until_durable().await?;
            }
            reply.chunks = assignments(term, &missed).await?;
            reply
                .chunks
                .extend(outgoing.deliver(Commit::default()).await?);
            Ok(reply)
        }
        Next::Wait {
            mut waiting,
            wake,
            cancel,
        } => {
            let worker = waiting.outgoing.worker();
            tokio::select! {
                () = waiting.answered() => {}
                () = wake.notified() => {}
                () = until_silent(term, worker) => {}
                () = tokio::time::sleep(wait) => {}
                () = term.over.cancelled() => {}
            }
            let leases_commit = waiting.stop();
            let news = term
                .change(|state, _| Ok(take_news(state, state.workers.key(&request.worker_id)?)))?;
            let mut reply = news.value;
            reply.cancel.extend(cancel);
            if stops_work(&reply) {
                news.commit.wait_until_durable().await?;
            }
            reply.chunks = waiting.outgoing.deliver(leases_commit).await?;
            Ok(reply)
        }
    }
}

/// Returns when the worker has sent nothing for so long that a new poll must renew its leases. A
/// busy worker renews them with its other requests, so its poll can stay open.
async fn until_silent(term: &Term, worker: WorkerKey) {
    let lease = term.installation.settings.lease_seconds;
    let longest_silence = LONGEST_SILENCE.min(lease / POLLS_PER_LEASE);
    let mut time_left = longest_silence;
    while !time_left.is_zero() {
        tokio::time::sleep(time_left).await;
        let Some(synced_at) = term.read(|state, _| state.mailboxes.synced_at(worker)) else {
            return;
        };
        time_left = longest_silence.saturating_sub(synced_at.elapsed());
    }
}

/// Runs under the state lock.
fn apply<'a>(
    term: &'a Arc<Term>,
    state: &mut State,
    now: Micros,
    worker: WorkerKey,
    request: &SyncWorker,
    events: Vec<CheckedEvent>,
    may_wait: bool,
) -> Next<'a> {
    let held: Vec<_> = request.held.iter().filter_map(ChunkKey::from_id).collect();
    state.engine.heartbeat(now, worker, &held);
    let is_current = note_sync_number(state, worker, request.sync_number);
    let mut missed = Vec::new();
    if is_current {
        state.mailboxes.open(worker).synced_at = Some(Instant::now());
        let capacity = Capacity {
            resources: request.capacity,
            round_trip_seconds: request.round_trip_seconds,
        };
        state.engine.set_capacity(worker, capacity);
        if let Some(seconds) = request.seconds_left {
            state.engine.set_leaving_time(worker, now + micros(seconds));
        }
        if request.resend {
            missed = begin_resend(state, worker, &held);
        }
    }
    let not_held_before = not_held(state, worker, &request.held);
    let stale = sync_events::apply(state, now, worker, events);
    for peak in &request.memory_peaks {
        if let Some(chunk) = ChunkKey::from_id(&peak.chunk_id) {
            let bytes = peak.bytes.min(MAX_MEMORY_BYTES);
            state.engine.note_memory_peak(now, worker, chunk, bytes);
        }
    }
    // An early report may have got a lapsed lease back.
    let cancel = not_held(state, worker, &not_held_before);
    let mut outgoing = Outgoing::new(term, state, worker);
    if is_current {
        outgoing.leases = state.engine.fill(now, worker, &request.free_in_seconds);
    }

    let may_leave = is_draining(state, worker) && request.held.is_empty();
    let has_chunks = !missed.is_empty() || !outgoing.leases.is_empty();
    if may_wait && is_current && !has_chunks && !may_leave {
        end_earlier_wait(state, worker);
        let waiting = Waiting::begin(term, state, now, worker, Wanted::Capacity);
        let mailbox = state.mailboxes.open(worker);
        mailbox.waiter = waiting.waiter();
        return Next::Wait {
            waiting,
            wake: mailbox.wake.clone(),
            cancel,
        };
    }
    let mut reply = take_news(state, worker);
    reply.cancel.extend(cancel);
    reply.stale = stale;
    Next::Reply {
        reply,
        missed,
        outgoing,
    }
}

/// Gives false for a request that the worker has dropped, and that has arrived after a later one.
fn note_sync_number(state: &mut State, worker: WorkerKey, number: u64) -> bool {
    let mailbox = state.mailboxes.open(worker);
    mailbox.sync_number = mailbox.sync_number.max(number);
    mailbox.sync_number == number
}

/// Gives the leases that the worker does not know of. Its earlier requests get no more, and take none back.
fn begin_resend(state: &mut State, worker: WorkerKey, held: &[ChunkKey]) -> Vec<Lease> {
    end_earlier_wait(state, worker);
    state.mailboxes.open(worker).resends += 1;
    let held: HashSet<_> = held.iter().collect();
    let leases = state
        .engine
        .worker_view(worker)
        .into_iter()
        .flat_map(|view| view.leases);
    leases
        .filter(|lease| !held.contains(&lease.chunk))
        .cloned()
        .collect()
}

/// Only a worker's latest request waits for chunks.
fn end_earlier_wait(state: &mut State, worker: WorkerKey) {
    if let Some(waiter) = state.mailboxes.open(worker).waiter.take() {
        state.stop_waiting(worker, waiter);
    }
}

/// Empties the worker's mailbox into a reply.
fn take_news(state: &mut State, worker: WorkerKey) -> WorkerSynced {
    let recall = take_recalls(state, worker);
    let drain = is_draining(state, worker);
    let mailbox = state.mailboxes.open(worker);
    let is_reserved = |chunk: &ChunkKey| {
        state
            .engine
            .lease_of(worker, *chunk)
            .is_some_and(Lease::is_reserved)
    };
    mailbox.wanted_back.retain(is_reserved);
    let is_held = |chunk: &ChunkKey| state.engine.lease_of(worker, *chunk).is_some();
    mailbox.stopping.retain(is_held);
    WorkerSynced {
        cancel: mailbox.canceled.drain(..).map(ChunkKey::id).collect(),
        stop: mailbox.stopping.iter().copied().map(ChunkKey::id).collect(),
        notices: std::mem::take(&mut mailbox.notices),
        recall,
        take_back: mailbox
            .wanted_back
            .iter()
            .copied()
            .map(ChunkKey::id)
            .collect(),
        drain,
        request_interval_seconds: request_interval_seconds(state.workers.count()),
        ..WorkerSynced::default()
    }
}

/// A request costs the scheduler several times as much as one more chunk in it, so the workers of a
/// large fleet are asked to send fewer and fuller ones.
fn request_interval_seconds(workers: usize) -> f64 {
    let seconds = workers as f64 / WANTED_REQUESTS_PER_SECOND;
    seconds.min(LONGEST_SILENCE.as_secs_f64())
}

/// Only a decision that is on disk may stop a chunk or a worker. Other news waits for no commit.
fn stops_work(reply: &WorkerSynced) -> bool {
    reply.drain || !reply.cancel.is_empty() || !reply.stop.is_empty()
}

fn check(request: &SyncWorker) -> Result<()> {
    check_length("held", request.held.len(), MAX_LISTED)?;
    check_length("events", request.events.len(), MAX_LISTED)?;
    check_length("memory_peaks", request.memory_peaks.len(), MAX_LISTED)?;
    check_length("free_in_seconds", request.free_in_seconds.len(), MAX_LISTED)?;
    check_seconds("round_trip_seconds", request.round_trip_seconds)?;
    check_seconds("seconds_left", request.seconds_left.unwrap_or(0.0))?;
    for &seconds in &request.free_in_seconds {
        check_seconds("free_in_seconds", seconds)?;
    }
    for event in &request.events {
        check_seconds("events.seconds_ago", event.seconds_ago)?;
    }
    Ok(())
}
