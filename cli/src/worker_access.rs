//! The address and the token for workers that are started on other machines.

use std::time::Duration;

use anyhow::Context;
use paceline_client::{Client, is_loopback};
use paceline_program::misuse;
use paceline_protocol::{Code, CreateWorkerToken, IssuedToken, JoinInfo, Token};
use serde::de::IgnoredAny;

use crate::print;

/// The client's own URLs, unless those work only on this machine and the scheduler knows a better one.
pub fn urls_for_other_machines(client: &Client, info: &JoinInfo) -> Vec<String> {
    let urls = client.urls().to_vec();
    match (&urls[..], &info.public_url) {
        ([only], Some(public_url)) if is_loopback(only) => vec![public_url.clone()],
        _ => urls,
    }
}

/// Whether the client's token is a worker's. Only users may list jobs.
pub async fn has_worker_token(client: &Client) -> anyhow::Result<bool> {
    match client.get::<IgnoredAny>("/api/jobs?limit=1").await {
        Ok(_) => Ok(false),
        Err(error) if error.code() == Some(Code::Forbidden) => Ok(true),
        Err(error) => Err(error.into()),
    }
}

/// The client's own token if that is a worker's, and otherwise a new one, which only the admin can get.
pub async fn token_for_workers(
    client: &Client,
    name: &str,
    expires_in: Option<Duration>,
) -> anyhow::Result<Token> {
    if has_worker_token(client).await? {
        if expires_in.is_some() {
            return Err(misuse(
                "--expires-in needs the admin's token, to issue a new one",
            ));
        }
        return Ok(client.token().clone());
    }
    let request = CreateWorkerToken {
        name: name.into(),
        users: None,
        expires_in_seconds: expires_in.map(|time| time.as_secs_f64()),
    };
    let issued: IssuedToken = match client.post("/api/tokens", &request).await {
        Err(error) if error.code() == Some(Code::Forbidden) => {
            return Err(misuse(
                "workers need a token of their own. Ask the admin for one (`paceline token add NAME --users \
                 YOU`), and give it as --token or PACELINE_TOKEN",
            ));
        }
        outcome => outcome?,
    };
    print::note(format_args!(
        "issued a worker token; `paceline token revoke {}` ends it",
        issued.token_id
    ));
    issued.token.parse().context("the new token")
}
