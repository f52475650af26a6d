//! Reads paths and queries, and refuses what is wrong with a message that names the cause.

use std::time::Duration;

use axum::{extract::FromRequestParts, http::request::Parts};
use paceline_protocol::{Code, Invalid, MAX_WAIT_SECONDS, explain};
use serde::{Deserialize, de::DeserializeOwned};
use utoipa::IntoParams;

use super::app::App;
use crate::refusal::{Refusal, Result};

/// The parameters in a path. One that is malformed names nothing, and so gets 404.
pub struct Path<T>(pub T);

/// A query that may hold only the parameters which its route declares.
pub struct Query<T>(pub T);

/// A query whose names are not the route's to check.
pub struct OpenQuery<T>(pub T);

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Wait {
    /// Waits up to this many seconds, and at most 60, for something to report.
    #[param(minimum = 0)]
    wait: Option<f64>,
}

impl Wait {
    pub fn time(&self) -> Result<Duration> {
        let seconds = self.wait.unwrap_or(0.0);
        if seconds.is_nan() || seconds < 0.0 {
            let cause = format!("must be from 0 to {MAX_WAIT_SECONDS}, not {seconds}");
            return Err(Invalid::field("wait", cause).into());
        }
        Ok(Duration::from_secs_f64(seconds.min(MAX_WAIT_SECONDS)))
    }
}

impl<T: DeserializeOwned + Send> FromRequestParts<App> for Path<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        match axum::extract::Path::from_request_parts(parts, app).await {
            Ok(axum::extract::Path(path)) => Ok(Self(path)),
            Err(fault) => Err(Refusal::new(Code::NotFound, fault.body_text())),
        }
    }
}

impl<T: DeserializeOwned> FromRequestParts<App> for Query<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> Result<Self> {
        for (name, _) in query_pairs(parts) {
            app.parameters.check(parts, &name)?;
        }
        parse_query(parts).map(Self)
    }
}

impl<T: DeserializeOwned> FromRequestParts<App> for OpenQuery<T> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self> {
        parse_query(parts).map(Self)
    }
}

fn query_pairs(parts: &Parts) -> form_urlencoded::Parse<'_> {
    form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes())
}

/// An empty value counts as a missing one, because that is how a form sends what it leaves out.
fn parse_query<T: DeserializeOwned>(parts: &Parts) -> Result<T> {
    let given = query_pairs(parts).filter(|(_, value)| !value.is_empty());
    let given = form_urlencoded::Serializer::new(String::new())
        .extend_pairs(given)
        .finish();
    let pairs = serde_urlencoded::Deserializer::new(form_urlencoded::parse(given.as_bytes()));
    serde_path_to_error::deserialize(pairs).map_err(|error| explain(&error, &[]).into())
}
