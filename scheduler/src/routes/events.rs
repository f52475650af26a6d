//! Server-sent events: only what has changed, twice a second.

use std::{convert::Infallible, time::Duration};

use axum::response::sse::{Event, Sse};
use futures_util::{Stream, StreamExt, stream};
use paceline_protocol::Time;
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::{app::Routes, auth::User, stats::stats};
use crate::{
    caller::Caller,
    jobs,
    refusal::Result,
    state::{ChangedJobs, Term},
};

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
    let term_over = user.term.over.clone().cancelled_owned();
    let follower = Follower {
        position: user.term.read(|state, _| state.recent_jobs.position()),
        user,
        last_counts: None,
        last_sample: None,
        last_alert: 0,
    };
    let ticks = stream::unfold(follower, async |mut follower| {
        let events = follower.next_tick().await?;
        Some((stream::iter(events), follower))
    });
    Sse::new(ticks.flatten().map(Ok).take_until(term_over))
}

/// What one reader has been told.
struct Follower {
    user: User,
    /// The reader's position in the log of changes to jobs.
    position: u64,
    /// The counts in the last look at the stats. `None` before the first tick.
    last_counts: Option<Value>,
    /// The time of the newest sample that has been sent.
    last_sample: Option<Time>,
    /// The id of the newest alert that has been sent.
    last_alert: u64,
}

impl Follower {
    /// Waits for the next tick, and gives its events. `None` ends the stream.
    async fn next_tick(&mut self) -> Option<Vec<Event>> {
        let is_first = self.last_counts.is_none();
        if !is_first {
            tokio::time::sleep(TICK).await;
        }
        let is_revoked = self.user.term.tokens.find(&self.user.token).is_none();
        if is_revoked {
            return None;
        }
        let jobs = self.jobs_event().await.ok()?;
        let stats = self.stats_event();
        Some(jobs.into_iter().chain(stats).collect())
    }

    async fn jobs_event(&mut self) -> Result<Option<Event>> {
        let term = &self.user.term;
        let changed =
            term.read(|state, _| state.recent_jobs.since(self.position, JOBS_IN_AN_EVENT));
        self.position = changed.position;
        if changed.jobs.is_empty() {
            return Ok(None);
        }
        self.user
            .blocking(|term, caller| describe_jobs(term, caller, changed))
            .await
    }

    /// There is a new sample each second, so these events also show that the connection lives.
    fn stats_event(&mut self) -> Option<Event> {
        let mut stats = self
            .user
            .term
            .read(|state, _| stats(state, &self.user.caller));
        if let Some(sent) = self.last_sample {
            stats.history.retain(|sample| sample.time > sent);
        }
        stats
            .alerts
            .retain(|alert| alert.alert_id > self.last_alert);
        if let Some(newest) = stats.history.last() {
            self.last_sample = Some(newest.time);
        }
        if let Some(newest) = stats.alerts.first() {
            self.last_alert = newest.alert_id;
        }

        let counts = json!([
            stats.jobs,
            stats.users,
            stats.workers,
            stats.slots,
            stats.busy_slots
        ]);
        let has_same_counts = self.last_counts.as_ref() == Some(&counts);
        self.last_counts = Some(counts);
        if has_same_counts && stats.history.is_empty() && stats.alerts.is_empty() {
            return None;
        }
        Some(event("stats", &json!(stats)))
    }
}

/// Gives `None` if the changes are nothing to this caller.
fn describe_jobs(term: &Term, caller: &Caller, changed: ChangedJobs) -> Result<Option<Event>> {
    let mut more = changed.has_more;
    let mut visible = Vec::new();
    for key in changed.jobs {
        match term.store.job_by_key(key)? {
            Some(row) if caller.may_reach(&row.owner) => visible.push(row),
            Some(_) => {}
            // The job has been deleted, which only a fresh list can show.
            None => more = true,
        }
    }
    if visible.is_empty() && !more {
        return Ok(None);
    }
    let data = json!({"items": jobs::summaries(term, &visible), "more": more});
    Ok(Some(event("jobs", &data)))
}

fn event(name: &str, data: &Value) -> Event {
    Event::default().event(name).data(data.to_string())
}
