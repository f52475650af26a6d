//! Server-sent events: only what has changed, twice a second.

use std::{convert::Infallible, time::Duration};

use axum::response::sse::{Event, Sse};
use futures_util::{Stream, StreamExt, stream};
use paceline_protocol::{Stats, Time};
use serde_json::json;
use utoipa_axum::routes;

use super::{Routes, auth::User, stats::stats};
use crate::{jobs, refusal::Result};

const TICK: Duration = Duration::from_millis(500);
const JOBS_IN_AN_EVENT: usize = 200;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(events))
}

/// Follow the fleet
///
/// A `stats` event is as `/api/stats`, with only the samples and alerts that are new; the first has them
/// all. A `jobs` event has `items`, the jobs that have changed, and `more`, which says that others have
/// changed or gone too, and that lists should be read again.
#[utoipa::path(get, path = "/api/events", responses((status = 200, content_type = "text/event-stream")))]
async fn events(user: User) -> Sse<impl Stream<Item = Result<Event, Infallible>>> {
    let (over, mut position) = (user.term.over.clone(), 0);
    user.term
        .read(|core, _| core.changed_jobs(&mut position, 0));
    let follower = Follower {
        user,
        position,
        last_stats: None,
        sampled_at: None,
        last_alert: 0,
    };
    let ticks = stream::unfold(follower, async |mut follower| {
        if follower.last_stats.is_some() {
            tokio::time::sleep(TICK).await;
        }
        follower
            .user
            .term
            .tokens
            .read()
            .find(&follower.user.token)?;
        let jobs = follower.jobs().await.ok()?;
        Some((
            stream::iter(jobs.into_iter().chain(follower.stats()).map(Ok)),
            follower,
        ))
    });
    Sse::new(ticks.flatten().take_until(over.cancelled_owned()))
}

/// What one reader has been told.
struct Follower {
    user: User,
    position: u64,
    last_stats: Option<String>,
    sampled_at: Option<Time>,
    last_alert: u64,
}

impl Follower {
    async fn jobs(&mut self) -> Result<Option<Event>> {
        let (keys, more) = self
            .user
            .term
            .read(|core, _| core.changed_jobs(&mut self.position, JOBS_IN_AN_EVENT));
        if keys.is_empty() {
            return Ok(None);
        }
        let event = self.user.blocking(move |term, caller| {
            let rows: Vec<_> = keys
                .into_iter()
                .map(|key| term.store.job_by_key(key))
                .collect::<Result<_, _>>()?;
            let more = more || rows.iter().any(Option::is_none);
            let own: Vec<_> = rows
                .into_iter()
                .flatten()
                .filter(|row| caller.may_reach(&row.owner))
                .collect();
            let data = json!({"items": jobs::summaries(term, &own), "more": more});
            Ok((more || !own.is_empty())
                .then(|| Event::default().event("jobs").data(data.to_string())))
        });
        event.await
    }

    /// There is a new sample each second, so this also shows that the connection lives.
    fn stats(&mut self) -> Option<Event> {
        let mut stats: Stats = self
            .user
            .term
            .read(|core, _| stats(core, &self.user.caller));
        stats
            .history
            .retain(|sample| Some(sample.time) > self.sampled_at);
        stats
            .alerts
            .retain(|alert| alert.alert_id > self.last_alert);
        self.sampled_at = stats
            .history
            .last()
            .map(|sample| sample.time)
            .or(self.sampled_at);
        self.last_alert = stats
            .alerts
            .first()
            .map_or(self.last_alert, |alert| alert.alert_id);
        let counts = json!([
            stats.jobs,
            stats.users,
            stats.workers,
            stats.slots,
            stats.busy_slots
        ])
        .to_string();
        let has_news = self.last_stats.replace(counts) != self.last_stats;
        (has_news || !stats.history.is_empty() || !stats.alerts.is_empty()).then(|| {
            Event::default()
                .event("stats")
                .data(json!(stats).to_string())
        })
    }
}
