//! Small JSON values that jobs and people pass to each other by key.

use axum::{
    Json,
    http::{StatusCode, header},
    response::{IntoResponse, Response},
};
use paceline_protocol::{Invalid, Page, Time, XcomInfo};
use serde::Deserialize;
use serde_json::value::RawValue;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{
    app::Routes,
    auth::XcomUser,
    body::{Incoming, parse_json},
    extract::{Path, Query},
    paging::Paging,
};
use crate::{
    checks::check_name,
    refusal::{Refusal, Result},
    state::Term,
    store::xcom::{self, Place},
};

const MAX_VALUE_BYTES: usize = 1 << 20;
const MAX_KEYS: u64 = 100_000;

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_xcom))
        .routes(routes!(put_xcom, get_xcom, delete_xcom))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Namespace {
    /// `default`; but for the code of a job in a pipeline, that pipeline's id.
    namespace: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Lifetime {
    /// The value vanishes after this long. Without it, it stays.
    ttl_seconds: Option<f64>,
}

impl Lifetime {
    fn checked_seconds(&self) -> Result<Option<f64>, Invalid> {
        match self.ttl_seconds {
            None => Ok(None),
            Some(ttl) if ttl > 0.0 && ttl <= 1e9 => Ok(Some(ttl)),
            Some(ttl) => {
                let cause = format!("must be above 0 and at most 1e9, not {ttl}");
                Err(Invalid::field("ttl_seconds", cause))
            }
        }
    }
}

impl Namespace {
    /// Checks the names, and gives where the value is kept. The empty key comes before all others in a list.
    fn place(self, user: &XcomUser, key: String) -> Result<Place> {
        let namespace = self.namespace.unwrap_or_else(|| user.namespace.clone());
        check_name("namespace", &namespace)?;
        if !key.is_empty() {
            check_name("key", &key)?;
        }
        Ok(Place {
            owner: user.caller.name.clone(),
            namespace,
            key,
        })
    }
}

/// List the keys of a namespace, in order
#[utoipa::path(get, path = "/api/xcom", params(Namespace, Paging), responses((status = 200, body = Page<XcomInfo>)))]
async fn list_xcom(
    user: XcomUser,
    Query(namespace): Query<Namespace>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<XcomInfo>>> {
    let after = namespace.place(&user, paging.cursor()?.unwrap_or_default())?;
    let limit = paging.fetch_limit()?;
    let keys = user
        .term
        .blocking(move |term| Ok(term.store.xcom_keys(&after, limit)?))
        .await?;
    Ok(Json(paging.page(keys, |info| info.key.clone())))
}

/// Set a value; the body is the value, as JSON of at most 1 MiB
#[utoipa::path(put, path = "/api/xcom/{key}", params(Namespace, Lifetime), request_body = serde_json::Value,
    responses((status = 200, body = XcomInfo)))]
async fn put_xcom(
    user: XcomUser,
    Path(key): Path<String>,
    Query(namespace): Query<Namespace>,
    Query(lifetime): Query<Lifetime>,
    body: Incoming,
) -> Result<Json<XcomInfo>> {
    let place = namespace.place(&user, key)?;
    let ttl_seconds = lifetime.checked_seconds()?;
    let value: Box<RawValue> = parse_json(&body.whole(MAX_VALUE_BYTES).await?)?;
    let expires_at = ttl_seconds
        .map(|ttl| Time::from_micros(Time::now().micros() + paceline_engine::micros(ttl)));
    let info = XcomInfo {
        namespace: place.namespace.clone(),
        key: place.key.clone(),
        bytes: value.get().len() as u64,
        expires_at,
    };
    user.term
        .blocking(move |term| put(term, place, &value, expires_at))
        .await?;
    Ok(Json(info))
}

fn put(term: &Term, place: Place, value: &RawValue, expires_at: Option<Time>) -> Result<()> {
    let owner = place.owner.clone();
    term.installation.reserve.check_room()?;
    let is_new = term.store.xcom(&place)?.is_none();
    if is_new && term.store.count_xcom(&owner)? >= MAX_KEYS {
        return Err(Refusal::conflict(format!(
            "a user may have {MAX_KEYS} XCom values; delete some, or give them a ttl_seconds"
        )));
    }
    let put_value = xcom::put(place, value.get().into(), expires_at);
    let written = term.change(|state, _| {
        state.users.require(&owner)?;
        state.batch.write([put_value]);
        Ok(())
    })?;
    written.block_until_durable()
}

/// Read a value
#[utoipa::path(get, path = "/api/xcom/{key}", params(Namespace), responses((status = 200, body = serde_json::Value)))]
async fn get_xcom(
    user: XcomUser,
    Path(key): Path<String>,
    Query(namespace): Query<Namespace>,
) -> Result<Response> {
    let place = namespace.place(&user, key)?;
    let value = user
        .term
        .blocking(move |term| term.store.xcom(&place)?.ok_or_else(|| missing(&place)))
        .await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], value).into_response())
}

/// Delete a value
#[utoipa::path(delete, path = "/api/xcom/{key}", params(Namespace), responses((status = 204)))]
async fn delete_xcom(
    user: XcomUser,
    Path(key): Path<String>,
    Query(namespace): Query<Namespace>,
) -> Result<StatusCode> {
    let place = namespace.place(&user, key)?;
    user.term.blocking(move |term| delete(term, place)).await?;
    Ok(StatusCode::NO_CONTENT)
}

fn delete(term: &Term, place: Place) -> Result<()> {
    if term.store.xcom(&place)?.is_none() {
        return Err(missing(&place));
    }
    let deleted = term.change(|state, _| {
        state.batch.write([xcom::delete(place)]);
        Ok(())
    })?;
    deleted.block_until_durable()
}

fn missing(Place { key, namespace, .. }: &Place) -> Refusal {
    Refusal::not_found(
        "XCom value",
        format_args!("{key:?} in the namespace {namespace:?}"),
    )
}
