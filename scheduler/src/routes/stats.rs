//! Counts, rates and alerts.

use std::collections::BTreeMap;

use axum::Json;
use paceline_protocol::{Priority, Stats, Status, UserStats};
use utoipa_axum::routes;

use super::{Routes, auth::User};
use crate::{jobs::Caller, term::Core};

/// The chunk rate is the mean of this many samples.
const RATE_SAMPLES: usize = 10;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(get_stats))
}

/// Read counts, rates and alerts
#[utoipa::path(get, path = "/api/stats", responses((status = 200, body = Stats)))]
async fn get_stats(user: User) -> Json<Stats> {
    Json(user.term.read(|core, _| stats(core, &user.caller)))
}

pub fn stats(core: &Core, caller: &Caller) -> Stats {
    let mut jobs: BTreeMap<_, _> = Status::ALL.map(|status| (status, 0)).into();
    let (mut by_level, mut users, mut busy_slots) = ([0; 6], Vec::new(), 0);
    for (key, info) in core.users.all() {
        let view = core.engine.user_view(key);
        busy_slots += u64::from(view.busy_slots);
        if caller.may_reach(&info.name) {
            let own = core.job_counts(key);
            own.iter()
                .for_each(|(status, count)| *jobs.entry(*status).or_default() += count);
            by_level
                .iter_mut()
                .zip(view.by_level)
                .for_each(|(sum, count)| *sum += count);
            users.push(UserStats {
                name: info.name.clone(),
                weight: info.weight,
                jobs: own,
                busy_slots: view.busy_slots.into(),
                slot_seconds: view.slot_seconds,
                mean_wait_seconds: view.mean_wait_seconds,
            });
        }
    }
    let (monitor, (workers, slots)) = (&core.monitor, core.engine.fleet_size());
    let recent = monitor.history.iter().rev().take(RATE_SAMPLES);
    let alerts = monitor.alerts.iter().filter(|alert| {
        alert
            .user
            .as_ref()
            .is_none_or(|user| caller.may_reach(user))
    });
    Stats {
        jobs,
        priorities: Priority::NAMES
            .map(Into::into)
            .into_iter()
            .zip(by_level)
            .collect(),
        users,
        workers,
        slots,
        busy_slots,
        chunks_per_second: recent
            .clone()
            .fold(0.0, |sum, sample| sum + sample.chunks_per_second)
            / recent.len().max(1) as f64,
        history: monitor.history.iter().cloned().collect(),
        alerts: alerts.cloned().collect(),
    }
}
