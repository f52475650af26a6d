//! Prometheus's text format.

use std::fmt::{Display, Write};

use axum::{extract::State, http::header, response::IntoResponse};
use paceline_protocol::{AlertKind, Outcome};
use serde::Serialize;
use utoipa_axum::routes;

use super::{
    app::{App, Routes},
    auth::User,
    stats::stats,
};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(metrics))
}

/// Read metrics, for Prometheus
///
/// Series with a `user` label are given for the users whom the token may see.
#[utoipa::path(get, path = "/metrics", responses((status = 200, content_type = "text/plain")))]
async fn metrics(user: User, State(app): State<App>) -> impl IntoResponse {
    let (stats, totals, unserved) = user.term.read(|state, _| {
        (
            stats(state, &user.caller),
            state.monitor.totals.clone(),
            state.engine.unserved_jobs().len(),
        )
    });
    let mut out = Exposition::default();
    let of_user = |user: &paceline_protocol::UserStats| label("user", &user.name);
    let jobs = stats.users.iter().flat_map(|user| {
        user.jobs.iter().map(move |(status, count)| {
            (
                format!("{},{}", of_user(user), label("status", status)),
                count,
            )
        })
    });
    out.family("jobs", "Jobs by status.", jobs);
    out.single("workers", "Workers that take work.", stats.workers);
    out.single("slots", "Slots of those workers.", stats.slots);
    out.single("busy_slots", "Slots that hold a chunk.", stats.busy_slots);
    out.single(
        "unserved_queues",
        "Kinds of waiting work that no present worker may run.",
        unserved,
    );
    out.family(
        "user_busy_slots",
        "Slots that each user holds.",
        stats.users.iter().map(|it| (of_user(it), it.busy_slots)),
    );
    out.family(
        "slot_seconds_total",
        "Slot time used.",
        stats.users.iter().map(|it| (of_user(it), it.slot_seconds)),
    );
    let waits = stats
        .users
        .iter()
        .filter_map(|it| Some((of_user(it), it.mean_wait_seconds?)));
    out.family(
        "wait_seconds",
        "The mean wait of recent jobs for their first chunk.",
        waits,
    );
    // A counter that starts at 0 shows its first rise, and one that appears at 1 does not.
    let chunks =
        Outcome::ENDED.map(|it| (label("outcome", it), totals.chunks.get(&it).unwrap_or(&0)));
    out.family("chunks_total", "Leases that have ended.", chunks);
    let alerts = AlertKind::ALL.map(|it| (label("kind", it), totals.alerts.get(&it).unwrap_or(&0)));
    out.family("alerts_total", "Alerts raised.", alerts);
    out.family(
        "items_total",
        "Items counted.",
        totals
            .items
            .iter()
            .map(|(name, count)| (label("task_type", name), count)),
    );
    out.single("commits_total", "Commits to the store.", totals.commits);
    out.single(
        "commit_seconds_total",
        "Time spent in those commits.",
        totals.commit_seconds,
    );
    let replies = app
        .replies
        .by_class()
        .map(|(class, count)| (label("class", format!("{class}xx")), count));
    out.family("replies_total", "Replies by their status.", replies);
    out.single(
        "leading_since_seconds",
        "When this scheduler began to lead, in Unix time.",
        user.term.began_at.0.as_second(),
    );
    (
        [(
            header::CONTENT_TYPE,
            "text/plain; version=0.0.4; charset=utf-8",
        )],
        out.0,
    )
}

/// Every value here is a plain name, which JSON and Prometheus quote alike.
fn label(name: &str, value: impl Serialize) -> String {
    format!("{name}={}", serde_json::json!(value))
}

#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help, [(String::new(), value)]);
    }

    fn family(
        &mut self,
        name: &str,
        help: &str,
        series: impl IntoIterator<Item = (String, impl Display)>,
    ) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let _ = writeln!(
            self.0,
            "# HELP paceline_{name} {help}\n# TYPE paceline_{name} {kind}"
        );
        for (labels, value) in series {
            let labels = if labels.is_empty() {
                labels
            } else {
                format!("{{{labels}}}")
            };
            let _ = writeln!(self.0, "paceline_{name}{labels} {value}");
        }
    }
}
