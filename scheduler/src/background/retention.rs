//! Removes what has outlived its time, in steps too small to delay anyone.

use std::{sync::Arc, time::Duration};

use paceline_protocol::Time;

use crate::{
    cron, jobs,
    refusal::Result,
    state::Term,
    store::{
        jobs::JobRow,
        uploads::{self, Upload},
    },
};

/// How many things of each kind one step removes.
const STEP_SIZE: u64 = 100;
/// Each look for unused uploads may pass over all the others, so it takes more of them.
const UPLOADS_PER_STEP: u64 = 1000;
const BETWEEN_STEPS: Duration = Duration::from_millis(10);
const SHORTEST_SLEEP: Duration = Duration::from_millis(100);
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
/// How long an upload waits for a job to name it.
const KEEP_UNUSED_UPLOADS: Duration = Duration::from_secs(24 * 3600);

pub async fn run(term: Arc<Term>) -> Result<()> {
    let retention = term.installation.settings.retention_seconds;
    let sleep = (retention / 4).clamp(SHORTEST_SLEEP, LONGEST_SLEEP);
    term.blocking(|term| cron::record_parents_once(term))
        .await?;
    loop {
        while term.blocking(|term| step(term)).await? {
            term.wakeups.blobs_released.notify_one();
            tokio::time::sleep(BETWEEN_STEPS).await;
        }
        let _ = tokio::time::timeout(sleep, term.wakeups.trash_filled.notified()).await;
    }
}

/// Gives whether it found anything to do.
fn step(term: &Term) -> Result<bool> {
    // Something may have been deleted by a change that is not yet on disk.
    term.change(|_, _| Ok(()))?.block_until_durable()?;
    // Deleting holds up new jobs, so the lock is taken only if there is something to delete.
    let has_expired = !Expired::find(term)?.is_empty();
    if has_expired {
        delete_expired(term)?;
    }
    let mut changes = term.store.expire_xcom(Time::now(), STEP_SIZE)?;
    changes.extend(term.store.trash_step()?);
    let found_work = has_expired || !changes.is_empty();
    let removed = term.change(|state, _| {
        state.batch.write(changes);
        Ok(())
    })?;
    removed.block_until_durable()?;
    Ok(found_work)
}

fn delete_expired(term: &Term) -> Result<()> {
    let admission = term.admission.exclusive();
    // This look is the one that counts, because a new job may have come to need what an earlier one found.
    let expired = Expired::find(term)?;
    let deleted = term.change(|state, _| {
        jobs::delete_ended(state, &admission, &expired.jobs);
        for upload in &expired.uploads {
            let blob_name = upload.blob_name.as_deref();
            state.batch.write(uploads::delete(upload.serial, blob_name));
            term.stored_bytes.subtract(&upload.owner, upload.bytes);
        }
        Ok(())
    })?;
    deleted.block_until_durable()
}

/// One step's worth of old things that nothing needs.
struct Expired {
    jobs: Vec<JobRow>,
    uploads: Vec<Upload>,
}

impl Expired {
    fn find(term: &Term) -> Result<Self> {
        let retention = term.installation.settings.retention_seconds;
        Ok(Self {
            jobs: term.store.expired_jobs(ago(term, retention), STEP_SIZE)?,
            uploads: term
                .store
                .unused_uploads(ago(term, KEEP_UNUSED_UPLOADS), UPLOADS_PER_STEP)?,
        })
    }

    fn is_empty(&self) -> bool {
        self.jobs.is_empty() && self.uploads.is_empty()
    }
}

/// A wall clock that has stepped forward, perhaps by mistake, makes nothing expire sooner.
fn ago(term: &Term, time: Duration) -> Time {
    let now = term.read(|_, now| now).min(Time::now().micros());
    Time::from_micros(now - time.as_micros() as i64)
}
