//! Posts an alert to the operator's URL, with retries.

use std::time::Duration;

use anyhow::{Context, ensure};
use paceline_certs::Trust;
use paceline_protocol::Alert;
use reqwest::{Client, Url};

const TRIES: u32 = 8;
/// The pause after the first failure. It doubles after each further one.
const FIRST_PAUSE: Duration = Duration::from_millis(500);
const TIMEOUT: Duration = Duration::from_secs(10);

pub struct Webhook {
    client: Client,
    url: Url,
}

impl Webhook {
    pub fn new(url: Url) -> anyhow::Result<Self> {
        ensure!(
            matches!(url.scheme(), "http" | "https"),
            "--webhook must start with https:// or http://"
        );
        let tls = paceline_certs::client_config(Trust::System)?;
        let client = Client::builder()
            .dns_resolver(paceline_client::SystemResolver)
            .tls_backend_preconfigured(tls)
            .timeout(TIMEOUT)
            .build()
            .context("--webhook")?;
        Ok(Self { client, url })
    }

    /// Returns when the webhook has taken the alert, or has refused it too often.
    pub async fn deliver(&self, alert: &Alert) {
        let mut body = serde_json::json!(alert);
        // Chat services show this field.
        body["text"] = format!("Paceline: {}", alert.message).into();
        for attempt in 1..=TRIES {
            let Err(error) = self.post(&body).await else {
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

    async fn post(&self, body: &serde_json::Value) -> reqwest::Result<()> {
        let reply = self.client.post(self.url.clone()).json(body).send().await?;
        reply.error_for_status()?;
        Ok(())
    }
}
