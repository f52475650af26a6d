//! Server-sent events: only what has changed, twice a second.

use std::time::Duration;

use axum::response::{
    IntoResponse,
    sse::{Event, Sse},
};
use futures_util::{Stream, StreamExt, stream};
use paceline_protocol::{Problem, Time};
use serde_json::{Value, json};
use utoipa_axum::routes;

use super::{app::Routes, auth::User, stats::stats, streaming::NO_BUFFERING};
use crate::{
    caller::Caller,
    jobs,
    refusal::{Refusal, Result},
    state::{ChangedJobs, Term},
};

const TICK: Duration = Duration::from_millis(500);
const TIME_TO_SEND: Duration = Duration::from_millis(100);
const JOBS_IN_AN_EVENT: usize = 200;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(events))
}

/// Follow the fleet
///
/// A `stats` event is as `/api/stats`, with only the samples and alerts that are new; the first has them
/// all. A `jobs` event has `items`, the jobs that have changed, and `more`, which says that others have
/// changed or gone too, and that lists should be read again. The stream is never complete: if the
/// scheduler has to stop it, the last event is `error`, with a problem.
#[utoipa::path(get, path = "/api/events", responses((status = 200, content_type = "text/event-stream")))]
async fn events(user: User) -> impl IntoResponse {
    let follower = Follower {
        position: user.term.read(|state, _| state.recent_jobs.position()),
        user,
        last_counts: None,
        last_sample: None,
        last_alert: 0,
    };
    let ticks = stream::unfold(Some(follower), async |follower| {
        let mut follower = follower?;
        match follower.next_tick().await {
            Ok(events) => Some((stream::iter(events).map(Ok).left_stream(), Some(follower))),
            Err(refusal) => Some((break_off(refusal).right_stream(), None)),
        }
    });
    ([NO_BUFFERING], Sse::new(ticks.flatten()))
}

/// Says why the stream stops, and then breaks the reply off, so that no reader takes that for an end.
fn break_off(refusal: Refusal) -> impl Stream<Item = Result<Event, Problem>> {
    let problem = refusal.into_problem();
    let last_event = event("error", &json!(problem));
    let failure = async {
        // A reply that breaks loses what it has not sent yet.
        tokio::time::sleep(TIME_TO_SEND).await;
        Err(problem)
    };
    stream::iter([Ok(last_event)]).chain(stream::once(failure))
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
    /// Waits for the next tick, and gives its events.
    async fn next_tick(&mut self) -> Result<Vec<Event>> {
        let is_first = self.last_counts.is_none();
        if !is_first {
            tokio::select! {
                biased;
                refusal = self.user.access.ended() => return Err(refusal),
                () = self.user.term.over.cancelled() => return Err(self.user.term.refusal()),
                () = tokio::time::sleep(TICK) => {}
            }
        }
        let jobs = self.jobs_event().await?;
        let stats = self.stats_event();
        Ok(jobs.into_iter().chain(stats).collect())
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
