//! Sends alerts to the operator's URL, in order and with retries.

use std::time::Duration;

use anyhow::{Context, ensure};
use paceline_certs::Trust;
use paceline_protocol::Alert;
use reqwest::{Client, Url};
use tokio::sync::mpsc;

const QUEUED_ALERTS: usize = 1000;
const TRIES: u32 = 8;
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(10);

pub fn start(url: Url) -> anyhow::Result<mpsc::Sender<Alert>> {
    ensure!(
        matches!(url.scheme(), "http" | "https"),
        "--webhook must start with https:// or http://"
    );
    let client =
        Client::builder().tls_backend_preconfigured(paceline_certs::client_config(Trust::System)?);
    let client = client.timeout(TIMEOUT).build().context("--webhook")?;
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
        match client
            .post(url.clone())
            .json(&body)
            .send()
            .await
            .and_then(|reply| reply.error_for_status())
        {
            Ok(_) => return,
            // A webhook's URL is often its secret.
            Err(error) if attempt == TRIES => {
                tracing::warn!("the webhook did not take an alert: {}", error.without_url())
            }
            Err(_) => tokio::time::sleep(FIRST_PAUSE * (1 << (attempt - 1))).await,
        }
    }
}
