//! Revokes the tokens whose time has come.

use std::{sync::Arc, time::Duration};

use crate::{accounts::tokens, refusal::Result, state::Term};

/// A new request is refused from the exact time on. This delay applies only to those that are open.
const CHECK_EVERY: Duration = Duration::from_secs(1);

pub async fn run(term: Arc<Term>) -> Result<()> {
    loop {
        tokio::time::sleep(CHECK_EVERY).await;
        term.change(|state, _| {
            tokens::revoke_expired(&term, state);
            Ok(())
        })?;
    }
}
