//! Counts, rates and alerts.

use std::collections::{BTreeMap, VecDeque};

use axum::Json;
use paceline_protocol::{Alert, Priority, Sample, Stats, Status, UserStats};
use utoipa_axum::routes;

use super::{app::Routes, auth::User};
use crate::{caller::Caller, state::State};

/// The chunk rate is the mean of this many samples.
const RATE_SAMPLES: usize = 10;
const SHOWN_ALERTS: usize = 200;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_stats))
}

/// Read counts, rates and alerts
#[utoipa::path(get, path = "/api/stats", responses((status = 200, body = Stats)))]
async fn get_stats(user: User) -> Json<Stats> {
    Json(user.term.read(|state, _| stats(state, &user.caller)))
}

/// The figures about jobs cover the users whom the caller may see. Those about the fleet cover everyone.
pub fn stats(state: &State, caller: &Caller) -> Stats {
    let mut jobs = BTreeMap::from(Status::ALL.map(|status| (status, 0)));
    let mut jobs_by_level = [0; Priority::NAMES.len()];
    let mut users = Vec::new();
    let mut busy_slots = 0;
    for user in state.users.all() {
        let view = state.engine.user_view(user.key);
        busy_slots += u64::from(view.busy_slots);
        if !caller.may_reach(&user.info.name) {
            continue;
        }
        let own_jobs = state.job_counts(user.key);
        for (&status, count) in &own_jobs {
            *jobs.entry(status).or_default() += count;
        }
        for (sum, count) in jobs_by_level.iter_mut().zip(view.by_level) {
            *sum += count;
        }
        users.push(UserStats {
            name: user.info.name.clone(),
            weight: user.info.weight,
            jobs: own_jobs,
            busy_slots: view.busy_slots.into(),
            slot_seconds: view.slot_seconds,
            mean_wait_seconds: view.mean_wait_seconds,
        });
    }
    let paceline_engine::FleetSize { workers, slots } = state.engine.fleet_size();
    let level_names = Priority::NAMES.into_iter().map(Into::into);
    let monitor = &state.monitor;
    let alerts = state
        .alerts
        .newest_first()
        .filter(|alert| may_see(caller, alert));
    Stats {
        jobs,
        priorities: level_names.zip(jobs_by_level).collect(),
        users,
        workers,
        slots,
        busy_slots,
        chunks_per_second: recent_chunk_rate(&monitor.history),
        history: monitor.history.iter().cloned().collect(),
        alerts: alerts.take(SHOWN_ALERTS).cloned().collect(),
    }
}

/// An alert that is about no user's job is for everyone.
fn may_see(caller: &Caller, alert: &Alert) -> bool {
    alert
        .user
        .as_ref()
        .is_none_or(|user| caller.may_reach(user))
}

fn recent_chunk_rate(history: &VecDeque<Sample>) -> f64 {
    if history.is_empty() {
        return 0.0;
    }
    let recent = history.iter().rev().take(RATE_SAMPLES);
    let count = recent.len() as f64;
    recent.map(|sample| sample.chunks_per_second).sum::<f64>() / count
}
