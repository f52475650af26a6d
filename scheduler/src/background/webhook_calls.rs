//! Gives each alert to the webhook, in order. An alert stays marked as unsent in the store until then, so one
//! that a restart interrupts is sent afterwards.

use std::sync::Arc;

use crate::{refusal::Result, state::Term};

pub async fn run(term: Arc<Term>) -> Result<()> {
    let Some(webhook) = &term.installation.webhook else {
        return Ok(());
    };
    let raised = term.read(|state, _| state.alerts.raised.clone());
    loop {
        let next = term.change(|state, _| Ok(state.alerts.next_unsent().cloned()))?;
        let Some(alert) = next.wait_until_durable().await? else {
            raised.notified().await;
            continue;
        };
        webhook.deliver(&alert).await;
        term.change(|state, _| {
            let change = state.alerts.mark_sent(alert.alert_id);
            state.batch.write([change]);
            Ok(())
        })?;
    }
}
