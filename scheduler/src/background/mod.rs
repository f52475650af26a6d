//! The tasks that no request waits for. Each lasts as long as its term.

mod alerts;
mod blob_cleaner;
mod deadlines;
mod disk_watch;
mod follow_ups;
mod retention;
mod token_expiry;
mod webhook_calls;

use std::{sync::Arc, time::Duration};

pub use follow_ups::FollowUpRunner;

use crate::{cron, refusal::Result, state::Term};

/// A temporary scheduler starts with no data, so the tasks that go through its data wait this long.
/// A short job has ended by then.
const TEMPORARY_DELAY: Duration = Duration::from_secs(1);

/// Starts the tasks that run throughout a term.
pub fn start(term: &Arc<Term>) {
    spawn_essential(term, deadlines::run(term.clone()));
    spawn_essential(term, alerts::run(term.clone()));
    spawn_essential(term, webhook_calls::run(term.clone()));
    spawn_data_task(term, cron::run(term.clone()));
    spawn_data_task(term, retention::run(term.clone()));
    spawn_essential(term, token_expiry::run(term.clone()));
    spawn_data_task(term, blob_cleaner::run(term.clone()));
    spawn_essential(term, disk_watch::run(term.clone()));
}

/// Starts an essential task that goes through the stored data.
fn spawn_data_task(term: &Arc<Term>, task: impl Future<Output = Result<()>> + Send + 'static) {
    let is_temporary = term.installation.settings.is_temporary;
    spawn_essential(term, async move {
        if is_temporary {
            tokio::time::sleep(TEMPORARY_DELAY).await;
        }
        task.await
    });
}

/// Runs a task until the term ends, and ends the term if the task fails or panics.
fn spawn_essential(term: &Arc<Term>, task: impl Future<Output = Result<()>> + Send + 'static) {
    let term = term.clone();
    let task = tokio::spawn(term.over.clone().run_until_cancelled_owned(task));
    tokio::spawn(async move {
        match task.await {
            Ok(Some(Err(refusal))) => term.end(refusal.to_string()),
            Err(panic) if panic.is_panic() => term.end(panic.to_string()),
            _ => {}
        }
    });
}
