//! Stops handing out chunks while the database's disk is full.

use std::{sync::Arc, time::Duration};

use crate::{
    refusal::{DISK_IS_FULL, Result},
    state::Term,
};

const LOOK_EVERY: Duration = Duration::from_millis(250);

pub async fn run(term: Arc<Term>) -> Result<()> {
    let mut was_full = None;
    loop {
        // The data folder is on a local disk, so this does not block for long.
        let is_full = term.installation.reserve.is_disk_full();
        if was_full != Some(is_full) {
            if is_full {
                tracing::error!("{DISK_IS_FULL}. Until then, no new job or chunk starts");
            } else if was_full.is_some() {
                tracing::info!("the disk has room again");
            }
            term.change(|state, _| {
                state.engine.set_store_full(is_full);
                Ok(())
            })?;
        }
        was_full = Some(is_full);
        tokio::time::sleep(LOOK_EVERY).await;
    }
}
