//! Removes what has outlived its time, in steps too small to delay anyone.

use std::{sync::Arc, time::Duration};

use paceline_protocol::Time;

use crate::{jobs, refusal::Result, store::records, term::Term};

const STEP: u64 = 100;
const BETWEEN_STEPS: Duration = Duration::from_millis(10);
const BETWEEN_ROUNDS: Duration = Duration::from_secs(60);
/// How long an upload waits for a job to name it.
const UNUSED_UPLOADS: Duration = Duration::from_secs(24 * 3600);

pub async fn run(term: Arc<Term>) -> Result<()> {
    let rest = (term.installation.settings.retention_seconds / 4)
        .clamp(Duration::from_millis(100), BETWEEN_ROUNDS);
    loop {
        while term.blocking(|term| step(term)).await? {
            tokio::time::sleep(BETWEEN_STEPS).await;
        }
        let _ = tokio::time::timeout(rest, term.trash_filled.notified()).await;
    }
}

/// Whether it found anything to do.
fn step(term: &Term) -> Result<bool> {
    let ago = |time: Duration| Time::from_micros(Time::now().micros() - time.as_micros() as i64);
    let look = || {
        let expired = term
            .store
            .expired_jobs(ago(term.installation.settings.retention_seconds), STEP)?;
        Result::<_>::Ok((
            expired,
            term.store.unused_uploads(ago(UNUSED_UPLOADS), STEP)?,
        ))
    };
    // New jobs are held up only if there is something to remove. One may have come to need it meanwhile.
    if look().map(|(expired, unused)| !expired.is_empty() || !unused.is_empty())? {
        let _admission = term.admission.write();
        let (expired, unused) = look()?;
        term.commit_blocking(|core, _| {
            expired.iter().for_each(|job| jobs::forget(core, job));
            core.write(
                unused
                    .iter()
                    .flat_map(|&upload| records::delete_upload(upload)),
            );
            Ok(())
        })?;
    }

    let mut changes = term.store.expire_xcom(Time::now(), STEP)?;
    changes.extend(term.store.trash_step()?);
    let found = !changes.is_empty();
    term.write_blocking(changes)?;
    Ok(found)
}
