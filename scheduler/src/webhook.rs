//! Sends alerts to the operator's URL, in order and with retries.

use std::time::Duration;

use anyhow::{Context, ensure};
use paceline_certs::Trust;
use paceline_protocol::Alert;
use reqwest::{Client, Url};
use tokio::sync::mpsc;

const QUEUED_ALERTS: usize = 1000;
const TRIES: u32 = 8;
/// The pause after the first failure. It doubles after each further one.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(10);

/// Starts the task that sends alerts, and gives its queue.
pub fn start(url: Url) -> anyhow::Result<mpsc::Sender<Alert>> {
    ensure!(
        matches!(url.scheme(), "http" | "https"),
        "--webhook must start with https:// or http://"
    );
    let tls = paceline_certs::client_config(Trust::System)?;
    let client = Client::builder()
        .tls_backend_preconfigured(tls)
        .timeout(TIMEOUT)
        .build()
        .context("--webhook")?;
    let (sender, mut alerts) = mpsc::channel(QUEUED_ALERTS);
    tokio::spawn(async move {
        while let Some(alert) = alerts.recv().await {
            deliver(&client, &url, &alert).await;
        }
    });
    Ok(sender)
}

async fn deliver(client: &Client, url: &Url, alert: &Alert) {
    let mut body = serde_json::json!(alert);
    // Chat services show this field.
    body["text"] = format!("Paceline: {}", alert.message).into();
    for attempt in 1..=TRIES {
        let Err(error) = post(client, url, &body).await else {
            return;
        };
        if attempt < TRIES {
            tokio::time::sleep(FIRST_PAUSE * 2_u32.pow(attempt - 1)).await;
        } else {
            // A webhook's URL is often its secret.
            tracing::warn!("the webhook did not take an alert: {}", error.without_url());
        }
    }
}

async fn post(client: &Client, url: &Url, body: &serde_json::Value) -> reqwest::Result<()> {
    let reply = client.post(url.clone()).json(body).send().await?;
    reply.error_for_status()?;
    Ok(())
}
