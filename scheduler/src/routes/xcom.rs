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
    Routes,
    auth::XcomUser,
    extract::{Incoming, Path, Query, parse},
    paging::Paging,
};
use crate::{
    checks::check_name,
    refusal::{Refusal, Result},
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

impl Namespace {
    fn place(self, user: &XcomUser, key: String) -> Result<Place> {
        let namespace = self.namespace.unwrap_or_else(|| user.namespace.clone());
        check_name("namespace", &namespace)?;
        if !key.is_empty() {
            check_name("key", &key)?;
        }
        Ok(Place {
            owner: user.caller.0.clone(),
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
    let (after, limit) = (
        namespace.place(&user, paging.cursor()?.unwrap_or_default())?,
        paging.fetch()?,
    );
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
    Query(Lifetime { ttl_seconds }): Query<Lifetime>,
    body: Incoming,
) -> Result<Json<XcomInfo>> {
    let place = namespace.place(&user, key)?;
    if let Some(ttl) = ttl_seconds.filter(|&ttl| !(ttl > 0.0 && ttl <= 1e9)) {
        return Err(Invalid::field(
            "ttl_seconds",
            format!("must be above 0 and at most 1e9, not {ttl}"),
        )
        .into());
    }
    let value: Box<RawValue> = parse(&body.whole(MAX_VALUE_BYTES).await?)?;
    let expires_at = ttl_seconds
        .map(|ttl| Time::from_micros(Time::now().micros() + paceline_engine::micros(ttl)));
    let info = XcomInfo {
        namespace: place.namespace.clone(),
        key: place.key.clone(),
        bytes: value.get().len() as u64,
        expires_at,
    };
    let put = user.term.blocking(move |term| {
        if term.store.xcom(&place)?.is_none() && term.store.count_xcom(&place.owner)? >= MAX_KEYS {
            return Err(Refusal::conflict(format!(
                "a user may have {MAX_KEYS} XCom values; delete some, or give them a ttl_seconds"
            )));
        }
        term.write_for(
            &place.owner.clone(),
            [xcom::put(place, value.get().into(), expires_at)],
        )
    });
    put.await.map(|()| Json(info))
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
    let delete = user.term.blocking(move |term| {
        term.store.xcom(&place)?.ok_or_else(|| missing(&place))?;
        term.write_blocking([xcom::delete(place)])
    });
    delete.await.map(|()| StatusCode::NO_CONTENT)
}

fn missing(Place { key, namespace, .. }: &Place) -> Refusal {
    Refusal::not_found(
        "XCom value",
        format_args!("{key:?} in the namespace {namespace:?}"),
    )
}
